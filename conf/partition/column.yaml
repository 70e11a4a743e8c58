_target_: fedwireless.data.Column

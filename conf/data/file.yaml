_target_: fedwireless.data.File

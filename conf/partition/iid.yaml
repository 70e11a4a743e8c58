_target_: fedwireless.data.Iid

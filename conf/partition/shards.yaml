_target_: fedwireless.data.Shards

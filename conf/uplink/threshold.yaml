_target_: fedwireless.radio.uplinks.threshold.Threshold

_target_: fedwireless.radio.uplinks.mimo.Mimo

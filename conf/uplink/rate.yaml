_target_: fedwireless.radio.uplinks.rate.Rate

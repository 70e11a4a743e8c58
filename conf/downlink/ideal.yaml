_target_: fedwireless.radio.downlinks.base.Downlink

_target_: fedwireless.radio.downlinks.broadcast.FadingBroadcast

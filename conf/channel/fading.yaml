_target_: fedwireless.radio.channels.fading.FadingChannel

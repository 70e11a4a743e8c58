_target_: fedwireless.radio.channels.ideal.Ideal

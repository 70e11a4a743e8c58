_target_: fedwireless.radio.uplinks.analog.Analog

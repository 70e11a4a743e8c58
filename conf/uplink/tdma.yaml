_target_: fedwireless.radio.uplinks.tdma.Tdma

_target_: fedwireless.radio.uplinks.noma.Noma

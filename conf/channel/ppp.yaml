_target_: fedwireless.radio.channels.ppp.PoissonNetwork

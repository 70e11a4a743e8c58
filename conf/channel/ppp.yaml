_target_: fedwireless.radio.ppp.PoissonNetwork

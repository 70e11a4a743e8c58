_target_: fedwireless.radio.compute.Compute

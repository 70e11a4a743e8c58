_target_: fedwireless.radio.compute.Cpu

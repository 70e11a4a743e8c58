_target_: fedwireless.radio.policies.rr.RoundRobin

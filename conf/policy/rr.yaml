_target_: fedwireless.radio.policies.RoundRobin

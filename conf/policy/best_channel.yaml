_target_: fedwireless.radio.policies.BestChannel

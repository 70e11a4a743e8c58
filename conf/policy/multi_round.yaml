_target_: fedwireless.radio.policies.MultiRound

_target_: fedwireless.radio.policies.multi_round.MultiRound

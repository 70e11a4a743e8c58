_target_: fedwireless.radio.policies.ProportionalFair

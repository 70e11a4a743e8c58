_target_: fedwireless.radio.policies.pf.ProportionalFair

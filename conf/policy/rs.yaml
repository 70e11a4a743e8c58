_target_: fedwireless.radio.policies.RandomScheduling

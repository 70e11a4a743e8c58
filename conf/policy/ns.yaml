_target_: fedwireless.radio.policies.NoScheduling

_target_: fedwireless.radio.policies.ns.NoScheduling

_target_: fedwireless.radio.policies.fastest.Fastest

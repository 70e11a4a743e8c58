_target_: fedwireless.radio.policies.Age

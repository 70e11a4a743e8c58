_target_: fedwireless.radio.policies.age.Age

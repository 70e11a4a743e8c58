_target_: fedwireless.radio.policies.oort.Oort

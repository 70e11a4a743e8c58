_target_: fedwireless.radio.policies.OneShot

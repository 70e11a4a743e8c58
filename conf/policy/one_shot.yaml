_target_: fedwireless.radio.policies.one_shot.OneShot

_target_: fedwireless.radio.policies.importance.Importance

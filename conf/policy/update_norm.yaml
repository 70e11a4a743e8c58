_target_: fedwireless.radio.policies.update_norm.UpdateNorm

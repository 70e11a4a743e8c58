_target_: fedwireless.radio.policies.best_channel.BestChannel

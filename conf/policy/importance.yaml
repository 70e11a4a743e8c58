_target_: fedwireless.radio.client_aware.importance.Importance

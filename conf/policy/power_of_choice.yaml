_target_: fedwireless.radio.client_aware.candidates.PowerOfChoice

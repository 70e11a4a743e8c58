_target_: fedwireless.radio.client_aware.oort.Oort

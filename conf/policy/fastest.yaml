_target_: fedwireless.radio.client_aware.fastest.Fastest

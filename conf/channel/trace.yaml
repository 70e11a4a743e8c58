_target_: fedwireless.radio.channels.trace.Trace

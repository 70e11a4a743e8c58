_target_: fedwireless.radio.trace.Trace

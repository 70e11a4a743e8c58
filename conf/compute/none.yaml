_target_: fedwireless.devices.processors.base.Compute

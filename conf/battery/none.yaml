_target_: fedwireless.devices.batteries.base.Battery

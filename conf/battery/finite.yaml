_target_: fedwireless.devices.batteries.finite.FiniteBattery

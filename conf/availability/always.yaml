_target_: fedwireless.devices.availability.base.Availability

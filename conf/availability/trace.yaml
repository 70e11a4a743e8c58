_target_: fedwireless.devices.availability.trace.AvailabilityTrace

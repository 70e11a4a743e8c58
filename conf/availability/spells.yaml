_target_: fedwireless.devices.availability.spells.Spells

_target_: fedwireless.simulation.stopping.Limits

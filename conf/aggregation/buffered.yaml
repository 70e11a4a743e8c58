_target_: fedwireless.simulation.aggregations.buffered.Buffered

_target_: fedwireless.simulation.aggregations.sync.Sync

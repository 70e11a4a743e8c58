_target_: fedwireless.simulation.cloud.Cloud

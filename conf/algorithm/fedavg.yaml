_target_: fedwireless.learning.fedavg.FedAvg

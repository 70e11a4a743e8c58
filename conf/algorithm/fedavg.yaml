_target_: fedwireless.learning.algorithms.fedavg.FedAvg

_target_: fedwireless.learning.algorithms.fedprox.FedProx

_target_: fedwireless.learning.algorithms.fednova.FedNova

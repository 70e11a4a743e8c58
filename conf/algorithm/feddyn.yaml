_target_: fedwireless.learning.algorithms.feddyn.FedDyn

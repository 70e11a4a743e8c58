_target_: fedwireless.learning.algorithms.fedvarp.FedVarp

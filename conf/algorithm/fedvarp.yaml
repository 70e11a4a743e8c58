_target_: fedwireless.learning.fedvarp.FedVarp

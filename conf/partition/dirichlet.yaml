_target_: fedwireless.data.Dirichlet

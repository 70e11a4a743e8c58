_target_: fedwireless.data.Quantity

_target_: fedwireless.data.Mnist

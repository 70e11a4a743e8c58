_target_: fedwireless.data.FashionMnist

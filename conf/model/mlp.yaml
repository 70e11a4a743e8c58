_target_: fedwireless.learning.models.neural.Mlp

_target_: fedwireless.learning.models.Mlp

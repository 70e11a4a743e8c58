_target_: fedwireless.learning.models.Cnn

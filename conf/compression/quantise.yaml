_target_: fedwireless.learning.compression.Quantise

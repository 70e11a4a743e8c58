_target_: fedwireless.learning.compression.quantise.Quantise

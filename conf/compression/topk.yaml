_target_: fedwireless.learning.compression.TopK

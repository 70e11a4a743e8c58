_target_: fedwireless.learning.compression.Compression

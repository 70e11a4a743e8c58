_target_: fedwireless.learning.compression.base.Compression

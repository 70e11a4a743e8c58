_target_: fedwireless.learning.compression.sign.Sign

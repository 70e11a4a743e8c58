_target_: fedwireless.learning.compression.topk.TopK

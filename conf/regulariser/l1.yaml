_target_: fedwireless.learning.regularisers.L1

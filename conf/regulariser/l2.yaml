_target_: fedwireless.learning.regularisers.L2

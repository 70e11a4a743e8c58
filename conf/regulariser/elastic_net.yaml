_target_: fedwireless.learning.regularisers.ElasticNet

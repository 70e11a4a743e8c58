_target_: fedwireless.learning.regularisers.Mcp

_target_: fedwireless.radio.policies.rs.RandomScheduling

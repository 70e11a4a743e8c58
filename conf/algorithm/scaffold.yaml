_target_: fedwireless.learning.algorithms.scaffold.Scaffold

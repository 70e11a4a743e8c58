_target_: fedwireless.learning.scaffold.Scaffold

_target_: fedwireless.learning.algorithms.cocoa.Cocoa

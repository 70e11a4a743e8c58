_target_: fedwireless.learning.cocoa.Cocoa

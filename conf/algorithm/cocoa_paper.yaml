_target_: fedwireless.learning.algorithms.cocoa_paper.CocoaPaper

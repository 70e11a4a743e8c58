_target_: fedwireless.learning.cocoa_paper.CocoaPaper

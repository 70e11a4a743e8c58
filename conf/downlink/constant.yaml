_target_: fedwireless.radio.downlinks.constant.ConstantDownlink

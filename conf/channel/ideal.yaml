_target_: fedwireless.radio.channel.Ideal

_target_: fedwireless.radio.policies.power_of_choice.PowerOfChoice

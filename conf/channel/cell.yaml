_target_: fedwireless.radio.channels.cell.SingleCell

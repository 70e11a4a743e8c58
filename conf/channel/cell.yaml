_target_: fedwireless.radio.single_cell.SingleCell

"""Radio logs and tables of SINR, read into one table of rounds × UEs."""

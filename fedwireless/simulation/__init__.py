"""The checked config, and the rounds of one trial."""

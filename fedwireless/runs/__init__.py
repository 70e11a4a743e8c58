"""A run and a sweep: their folders, resuming, signals and callbacks."""

"""Algorithms, models, losses and local solvers. They see who was decoded, and never a SINR."""

"""Geometry, fading, interference and scheduling. Nothing here knows of learning."""

"""The choices of ``downlink=``."""

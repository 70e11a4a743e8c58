"""The choices of ``availability=``."""

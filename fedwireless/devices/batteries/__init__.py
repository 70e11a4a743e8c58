"""The choices of ``battery=``."""

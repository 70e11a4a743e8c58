"""The choices of ``compute=``."""

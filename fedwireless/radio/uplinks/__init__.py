"""The built-in uplinks, one a file."""

"""Set-ups from the field, each with public names only, and each ending in a figure."""

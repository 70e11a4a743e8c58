"""What every package uses: errors, typed options, components, random streams and saved state."""

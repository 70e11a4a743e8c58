"""The channels, and the fading and path loss that they share."""

"""What sets each element's phase and level."""

"""The twin's stand-in for the STAR overlay."""

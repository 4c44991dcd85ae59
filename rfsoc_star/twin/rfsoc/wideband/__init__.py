"""The twin's stand-in for the wideband overlay."""

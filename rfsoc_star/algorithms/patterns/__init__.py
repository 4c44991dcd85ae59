"""From an antenna range's readings to a far-field pattern, its figures and its floor."""

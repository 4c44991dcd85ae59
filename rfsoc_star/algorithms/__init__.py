"""Array data in, weights or corrections out. No I/O and no hardware."""

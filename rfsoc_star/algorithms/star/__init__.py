"""Weights that keep a transmit beam out of its own receivers."""

"""Turntables, which turn the array in front of a probe antenna."""

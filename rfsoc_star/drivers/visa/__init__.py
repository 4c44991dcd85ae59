"""Bench instruments over VISA. Written from manuals and open drivers; none has met its unit."""

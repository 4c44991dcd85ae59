"""Routers: trees of switches, thrown by PMOD lines, by instruments or by a person."""

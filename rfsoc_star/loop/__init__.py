"""Measure, solve, push, verify."""

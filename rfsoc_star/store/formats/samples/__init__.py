"""Recordings of baseband samples."""

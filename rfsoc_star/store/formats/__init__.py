"""The files that users bring and take: one module for each kind."""

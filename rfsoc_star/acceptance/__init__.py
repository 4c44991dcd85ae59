"""Acceptance checks: each thing that the drivers assume, tried on the bench itself."""

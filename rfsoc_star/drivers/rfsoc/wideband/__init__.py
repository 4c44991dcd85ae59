"""The driver of the project's own overlay, whose sources are in overlays/."""

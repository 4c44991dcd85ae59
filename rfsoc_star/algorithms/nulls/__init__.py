"""Pattern nulls that survive coupling."""

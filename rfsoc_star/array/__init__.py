"""Plain data: what an array is, what was measured on it, and what was designed for it."""

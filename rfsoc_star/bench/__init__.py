"""A bench: its file, its recipes, and the parts that fill its roles."""

"""Reading a bench file. docs/reference/bench-file.md describes every key."""

"""Reading a bench file. docs/bench.md describes every key."""

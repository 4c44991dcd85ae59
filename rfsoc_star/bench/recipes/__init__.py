"""The bench files that `init` writes, one recipe for each way of wiring an array."""

"""The searches that all methods share: continuous optima, and the best codes near them."""

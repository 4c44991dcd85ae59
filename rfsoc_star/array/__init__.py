"""Plain data that every layer shares: geometry, coupling, weights, codes and patterns."""

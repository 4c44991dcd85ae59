"""The simulated bench. It stands in for what lies below the drivers, never for a driver."""

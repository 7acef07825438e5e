"""Plain values that the rest of the core shares: readings, prices, curves, times and reasons."""

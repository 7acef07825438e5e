"""CSV files as people really save them. Nothing is guessed silently."""

"""Running the core on recorded charges and limits."""

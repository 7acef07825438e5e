"""Everything that runs on the Pi. Imports neither dso_sim nor numpy."""

"""What an installer does before the service runs: init, probe and doctor."""

"""The owner's ways in: the page and its API, Home Assistant, and the control socket of the command line."""

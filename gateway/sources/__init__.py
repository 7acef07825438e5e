"""Where limits, programme signals and prices come from."""

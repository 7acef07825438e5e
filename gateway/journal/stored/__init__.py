"""The format in which the core's state is stored, kept apart from the core's own classes."""

"""Where prices come from: the config, a file or a topic."""

"""The house's connection: its base load, what the fuse and a limit leave, and who gets that."""

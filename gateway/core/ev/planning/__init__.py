"""Looking ahead to the deadline: the worst case, the guarantee, and the policies."""

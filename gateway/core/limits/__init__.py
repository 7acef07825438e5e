"""The operator's limits over time, and the contract that bounds them."""

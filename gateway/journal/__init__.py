"""SQLite: limits, breaches, charges, decisions, and the state to resume from."""

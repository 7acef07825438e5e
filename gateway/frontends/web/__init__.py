"""The page for the phone, and the API under it."""

"""The simulated year: the real daemon in a house on virtual time. See docs/year.md."""

"""What to try first, and what next."""

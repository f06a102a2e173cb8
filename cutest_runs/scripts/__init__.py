"""Run a user's script with this solver in IPOPT's place, and watch its solves."""

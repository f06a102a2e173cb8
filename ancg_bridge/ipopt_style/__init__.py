"""What IPOPT's options ask of a solve, for every adapter that takes its place."""

"""What `ancg_jax` and `ancg_torch` share. It imports neither library."""

"""Matrices, factors, CG and Lanczos. Nothing here knows of optimisation."""

"""Factors of symmetric matrices, their orderings, and the choice between them."""

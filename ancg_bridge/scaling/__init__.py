"""The typical sizes of a model, and the model in units of those sizes."""

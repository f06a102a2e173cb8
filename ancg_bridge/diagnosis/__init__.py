"""Find what is wrong with a model. Nothing here is imported until a diagnosis is asked for."""

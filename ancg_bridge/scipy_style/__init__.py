"""SciPy's calling conventions."""

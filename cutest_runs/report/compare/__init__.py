"""From one table to the figures that compare solvers."""

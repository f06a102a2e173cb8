"""The one test that says whether a point is a solution, and the best point so far."""

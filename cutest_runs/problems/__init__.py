"""What a run solves: suites, CUTEst problems and users' models."""

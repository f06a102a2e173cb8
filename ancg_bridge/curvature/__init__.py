"""Second derivatives from first ones: coloured differences, and quasi-Newton updates."""

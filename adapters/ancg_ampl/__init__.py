"""AMPL's file formats."""

"""Values and exact sparse derivatives of an SX model, from its list of operations alone.

CasADi differentiates by building new expressions, which often takes longer than the solve. Here
the model's operations are read into arrays once, and compiled loops do the rest.
"""

from .evaluation import Tape, compile_loops

__all__ = ["Tape", "compile_loops"]

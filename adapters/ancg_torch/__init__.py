"""Minimise a PyTorch function of tensors, or of a module's parameters."""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ModuleNotFoundError("ancg_torch needs PyTorch: pip install torch", name="torch")

from ancg_arrays.problems import Solution

from .solving import minimize, problem

__all__ = ["Solution", "minimize", "problem"]

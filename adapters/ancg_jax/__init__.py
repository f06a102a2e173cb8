"""Minimise a JAX function of a pytree, and differentiate the solution."""

from importlib.util import find_spec

if find_spec("jax") is None:
    raise ModuleNotFoundError("ancg_jax needs JAX: pip install jax", name="jax")

from ancg_arrays.problems import Solution

from .solving import minimize, problem

__all__ = ["Solution", "minimize", "problem"]

"""Factorising the records for one count of sources and one seed."""

from .problem import Problem, make_problem
from .restart import solve
from .warmup import compile_kernels, is_compiled

__all__ = ["Problem", "compile_kernels", "is_compiled", "make_problem", "solve"]

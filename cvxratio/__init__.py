"""Sums of ratios in CVXPY: fast local methods, and proofs of global optimality."""

from . import plot
from .batch import solve_many
from .errors import DFPError
from .problem import RatioProblem
from .result import HistoryRow, Result

__version__ = "0.1.0"
__all__ = ["DFPError", "HistoryRow", "RatioProblem", "Result", "plot", "solve_many"]

"""Seeded models of up to 30 variables whose answers are known by construction.

A model is drawn in natural units, where its numbers are near 1, and then stated in CVXPY under transformations that
must not change the answer. The checker takes the answer back to natural units, and judges it with NumPy alone.

    spaces, atoms, cones   the vocabulary, each item in both NumPy and CVXPY
    model                  a model in natural units, and its evaluation
    planting, families     a point, constraints around it, and an objective that makes it optimal
    statement              the transformations, and the RatioProblem
    samples                further feasible points, as witnesses
    verdict                solve and judge
    reference              the planted answers, checked by plain CVXPY
    campaign               the command: python -m tests.fuzz.planted --first 0 --count 1000 --jobs 2
"""

from .statement import build
from .verdict import examine

__all__ = ["build", "examine"]

"""A model as text, and the candidate points that its answer is held against."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..evaluation import Evaluation
from ..model import Constraint, Model

# The data are near 1. Candidates go this far out and this near to a pole, so an unbounded objective gets below FLOOR.
FARTHEST, NEAREST, FLOOR = 1e7, 1e-7, -1e4


@dataclass
class Case:
    model: Model  # its poles are the concave denominators, which count only where they are positive
    candidates: np.ndarray  # columns, feasible or not
    denominators: list[str] = field(default_factory=list)  # of either sign
    is_exact: bool = False  # the optimum is among the candidates

    def values(self):
        """At each candidate, as minimised and inf if it is infeasible; and whether all its poles are positive."""
        at = Evaluation(self.model, self.candidates)
        is_clear = (np.abs(self.below()) > NEAREST / 100).all(axis=0)
        is_feasible = (at.violation() <= 0) & is_clear & np.isfinite(at.value)
        return np.where(is_feasible, at.value, np.inf), (at.poles > 0).all(axis=0)

    def below(self):
        """Every denominator at each candidate."""
        return Evaluation(replace(self.model, poles=self.denominators + self.model.poles), self.candidates).poles


def pick(rng, *options):
    return options[rng.integers(len(options))]


def on_box(rng, lower, upper, sense, objective, constraints=(), kinds=None, **fields):
    """A model whose box is declared with its variables, or is stated in rows."""
    lower, upper = np.array(lower, float), np.array(upper, float)
    model = Model(kinds or ["continuous"] * len(lower), np.ones(len(lower)), lower, upper, None, sense, **fields)
    model.objective, model.constraints, model.bounds_attribute = objective, [*constraints], rng.random() < 0.4
    for relation, ends in () if model.bounds_attribute else ((">=", lower), ("<=", upper)):
        model.constraints += [
            Constraint(f"x[{j}]", relation, f"{end:g}") for j, end in enumerate(ends) if abs(end) < np.inf
        ]
    return model


def grid(model, poles=()):
    """For one or two variables. They share one axis, so the grid holds both diagonals as well."""
    steps = 8 if len(model.kinds) > 1 else 200
    far, poles = np.geomspace(100, FARTHEST, 6), np.array([*poles, *model.lower, *model.upper])
    axis = np.r_[np.arange(-12 * steps, 12 * steps + 1) / steps, np.arange(-30, 31), far, -far]
    axis = np.unique(np.r_[axis, poles, poles - NEAREST, poles + NEAREST])
    axes = [
        axis[np.isfinite(axis) & (lower <= axis) & (axis <= upper)]
        for lower, upper in zip(model.lower, model.upper, strict=True)
    ]
    return np.stack([it.ravel() for it in np.meshgrid(*axes)])

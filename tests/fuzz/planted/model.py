"""A model in natural units: minimise over one flat real vector z. Everything here is NumPy.

A `leeway` is how far each entry of z may be off. It sets the tolerance of whatever is computed from z.
"""

from dataclasses import dataclass, field

import numpy as np

from .atoms import Atom
from .cones import Cone
from .spaces import Space


@dataclass(eq=False)
class Block:
    """The entries of z that make one Variable."""

    space: Space
    index: np.ndarray
    owned: bool = False  # the whole argument of one cone or atom
    integer: bool = False


@dataclass
class Affine:
    matrix: np.ndarray
    offset: np.ndarray
    block: Block | None = None  # if the map just picks out this block

    def __call__(self, z):
        return self.matrix @ z + self.offset

    def leeway(self, leeway):
        return np.abs(self.matrix) @ leeway


@dataclass
class Term:
    weight: float
    atom: Atom
    argument: Affine

    def gradient(self):
        """At the planted point."""
        return self.weight * self.atom.gradient() @ self.argument.matrix


@dataclass
class Function:
    terms: list
    slope: np.ndarray
    constant: float

    def _parts(self, z, leeway):
        return [t.weight * t.atom.value(t.argument(z), t.argument.leeway(leeway + 0 * z)) for t in self.terms]

    def __call__(self, z, leeway=0.0):
        """NaN outside the domain."""
        return sum(self._parts(z, leeway)) + self.slope @ z + self.constant

    def gradient(self):
        return self.slope + sum(term.gradient() for term in self.terms)

    def leeway(self, z, leeway):
        """To first order, with the atoms' gradients at the planted point and their values at z."""
        drift = sum(abs(t.weight) * np.abs(t.atom.gradient()) @ t.argument.leeway(leeway) for t in self.terms)
        share = (leeway / (1 + np.abs(z))).min()
        return np.abs(self.slope) @ leeway + drift + share * np.abs([*self._parts(z, leeway), self.constant]).sum()


@dataclass
class InCone:
    cone: Cone
    argument: Affine

    @property
    def name(self):
        return self.cone.name

    def holds(self, z, leeway):
        return self.cone.contains(self.argument(z), self.argument.leeway(leeway))


@dataclass
class Nonpositive:
    name: str
    function: Function

    def holds(self, z, leeway):
        value = self.function(z, leeway)
        return value <= 0 or (np.isfinite(value) and value <= self.function.leeway(z, leeway))


@dataclass
class Ratio:
    numerator: Function
    denominator: Function | None = None  # None stands for 1

    def __call__(self, z, leeway=0.0):
        return self.numerator(z, leeway) / (self.denominator(z, leeway) if self.denominator else 1)

    def leeway(self, z, leeway):
        above = self.numerator.leeway(z, leeway)
        if not self.denominator:
            return above
        return (above + abs(self(z, leeway)) * self.denominator.leeway(z, leeway)) / abs(self.denominator(z, leeway))


@dataclass
class Model:
    family: str
    truth: str  # "optimum": the point is optimal; "witness": feasible, in a bounded set; "infeasible"; "unbounded"
    point: np.ndarray
    blocks: list
    lower: np.ndarray
    upper: np.ndarray
    constraints: list
    ratios: list
    greatest: bool = False  # the objective is the greatest of the ratios, not their sum
    features: set = field(default_factory=set)
    inward: np.ndarray | None = None  # leads from the point into every inequality, and along every equality

    @property
    def value(self):
        """The objective at the planted point; the optimum, unless that point is only a witness."""
        return {"infeasible": np.inf, "unbounded": -np.inf}.get(self.truth) or self.objective(self.point)

    @property
    def one_basin(self):
        """Convex or quasiconvex, so that a local method should reach the optimum."""
        return self.truth == "optimum" and (self.greatest or len(self.ratios) == 1) and self.family != "integer"

    def objective(self, z, leeway=0.0):
        return float((np.max if self.greatest else np.sum)([ratio(z, leeway) for ratio in self.ratios]))

    def leeway(self, z, leeway):
        return sum(ratio.leeway(z, leeway) for ratio in self.ratios)

    def broken(self, z, leeway):
        """The names of what z violates."""
        names = [constraint.name for constraint in self.constraints if not constraint.holds(z, leeway)]
        if (z < self.lower - leeway).any() or (z > self.upper + leeway).any():
            names.append("bounds")
        if any(block.integer and (z[block.index] % 1).any() for block in self.blocks):
            names.append("integrality")
        if np.isnan(self.objective(z, leeway)):
            names.append("the objective's domain")
        return names

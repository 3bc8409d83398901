"""Constraints around a chosen point, and convex functions that the KKT conditions make least there.

Rounding moves the data, so the planted answer must be stable. Two things make it so:

- One direction, `inward`, leads from the point strictly into every inequality and along every equality. So the set
  has an interior, and the point is within rounding of it.
- An *anchor* keeps the near-optimal points bounded. Otherwise a slope of 1e-16 along a flat ray would make a model
  unbounded, or give an infeasible one a distant point.
"""

import numpy as np

from . import atoms, cones, spaces
from .model import Affine, Block, Function, InCone, Model, Nonpositive, Ratio, Term

ANCHORS = ["box", "ball", "vertex", "growth"]


class Planting:
    """Add every block first, since each map is as wide as z."""

    def __init__(self, rng):
        self.rng = rng
        self.point, self.inward, self.lower, self.upper = np.zeros((4, 0))
        self.shared = np.zeros(0, bool)  # the entries that random maps may involve
        self.blocks, self.constraints, self.features = [], [], set()
        self.normals = []  # each has normal @ (z - point) >= 0 on the feasible set
        self.grows = False

    def block(self, space, point, inward, lower=-np.inf, upper=np.inf, shared=True, **kind):
        block = Block(space, len(self.point) + np.arange(space.size), **kind)
        new = {"point": point, "inward": inward, "lower": lower, "upper": upper, "shared": shared}
        for name, values in new.items():
            setattr(self, name, np.r_[getattr(self, name), np.broadcast_to(values, space.size)])
        self.blocks.append(block)
        return block

    def vector(self, n):
        """The first block: nonnegative, free or a mixture. No bound stops the inward direction."""
        rng = self.rng
        style = str(rng.choice(["nonneg", "free", "half-bounded"]))
        self.features.add(style)
        side = np.ones(n) if style == "nonneg" else rng.choice([-1.0, 1.0], n)
        room = rng.uniform(0.3, 2, n) * (rng.random(n) < 0.7)
        point = room if style == "nonneg" else rng.normal(size=n)
        bounded = rng.random(n) < {"nonneg": 1, "free": 0, "half-bounded": 0.7}[style]
        lower = np.where(bounded & (side > 0), point - room, -np.inf)
        upper = np.where(bounded & (side < 0), point + room, np.inf)
        return self.block(spaces.real(n), point, side * rng.uniform(0.5, 1.5, n), lower, upper)

    # ---- maps

    def through(self, matrix, value):
        """The map with this matrix that takes the planted point to `value`."""
        return Affine(matrix, value - matrix @ self.point)

    def pick(self, block):
        return Affine(np.eye(len(self.point))[block.index], np.zeros(block.space.size), block)

    def random_map(self, value, inward=None, density=None):
        """It takes the planted point to `value`, and the inward direction to `inward`."""
        rng, shape = self.rng, (len(value), len(self.point))
        used = (rng.random(shape) < (density or rng.choice([0.3, 1]))) & self.shared
        for row in used:
            row[rng.choice(self.blocks[0].index, 2, replace=False)] = True
        matrix = used * rng.normal(size=shape) / np.sqrt(used.sum(1, keepdims=True))
        if inward is not None:
            along = used * self.inward
            matrix += along * ((inward - matrix @ self.inward) / (along @ self.inward))[:, None]
        return self.through(matrix, value)

    def random_slope(self):
        return self.random_map(np.zeros(1)).matrix[0]

    def function(self, terms, slope, value):
        """The constant is set to give `value` at the planted point."""
        function = Function(terms, slope + np.zeros(len(self.point)), 0.0)
        function.constant = value - function(self.point)
        return function

    def term(self, atom, block=None, inward=None):
        """A convex one."""
        self.features.add(atom.name)
        argument = self.pick(block) if block else self.random_map(atom.point, inward)
        return Term(atom.curvature * self.rng.uniform(0.3, 1.5), atom, argument)

    # ---- constraints

    def add_cone(self, cone, argument):
        self.features.add(cone.name)
        self.constraints.append(InCone(cone, argument))
        self.normals.append(cone.normal @ argument.matrix)

    def add_limit(self, term, slack):
        function = self.function([term], 0, -slack)
        self.constraints.append(Nonpositive(term.atom.name, function))
        if not slack:
            self.normals.append(-function.gradient())

    def add_anchor(self, kind):
        rng, n = self.rng, len(self.point)
        self.features.add(f"anchored by {kind}")
        identity = np.eye(n)[self.shared]
        if kind == "box":
            below, above = rng.uniform(0.5, 3, (2, n))
            self.lower = np.where(self.shared & np.isinf(self.lower), self.point - below, self.lower)
            self.upper = np.where(self.shared & np.isinf(self.upper), self.point + above, self.upper)
        elif kind == "ball":
            atom = atoms.at("norm2", rng.normal(size=len(identity)))
            self.add_limit(Term(1.0, atom, self.through(identity, atom.point)), rng.uniform(0.5, 3))
        elif kind == "vertex":
            # Orthonormal active rows over the entries that no bound holds.
            loose = self.shared & (self.point > self.lower) & (self.point < self.upper)
            if count := int(loose.sum()):
                matrix = np.linalg.qr(rng.normal(size=(count, count)))[0] @ np.eye(n)[loose]
                matrix *= np.where(matrix @ self.inward < 0, -1, 1)[:, None]
                # An owned block may have no inward part, so lean on the first block too.
                first = self.blocks[0].index[0]
                if not loose[first]:
                    matrix[:, first] = 0.2 * np.sign(self.inward[first])
                cone = cones.inequalities(np.zeros(count), rng.uniform(0.3, 1.5, count))
                self.add_cone(cone, self.through(matrix, cone.point))
        self.grows = kind == "growth"

    def normal(self):
        """A random combination of the active constraints' gradients: the multipliers of the KKT conditions."""
        rng = self.rng
        bounds = ((self.point == self.lower) * 1.0 - (self.point == self.upper)) * self.shared
        return bounds * rng.uniform(0.3, 1.5, len(bounds)) + sum(rng.uniform(0.3, 1.5) * g for g in self.normals)

    # ---- objectives

    def _growth(self):
        """A term that outgrows its tangent in every direction."""
        identity = np.eye(len(self.point))[self.shared]
        offset = self.rng.normal(size=len(identity))
        atom = atoms.at("sum_squares", offset) if self.rng.random() < 0.7 else atoms.at("norm2", 0 * offset)
        return Term(self.rng.uniform(0.2, 1), atom, self.through(identity, atom.point))

    def convex(self, terms, value, tilt=0):
        """A function f such that f(z) - tilt @ (z - point) is least at the point, where it is `value`."""
        terms = [*terms, self._growth()] if self.grows else terms
        return self.function(terms, self.normal() + tilt - sum(term.gradient() for term in terms), value)

    def denominator(self, curvature):
        """At least 0.3 on the feasible set."""
        rng = self.rng
        self.features.add(["affine", "convex", "concave"][curvature] + " denominator")
        if curvature > 0:
            term = self.term(atoms.draw(rng, str(rng.choice(["norm2", "sum_squares", "norm1"]))))
            return Function([term], np.zeros(len(self.point)), rng.uniform(0.3, 1))
        terms = [self.term(atoms.draw(rng, str(rng.choice(["sqrt", "log", "sum_squares"]))))] if curvature else []
        slope, value = 0.5 * self.random_slope(), rng.uniform(1, 2)
        self.constraints.append(Nonpositive("a denominator's floor", self.function(terms, -slope, 0.3 - value)))
        return self.function([Term(-t.weight, t.atom, t.argument) for t in terms], slope, value)

    def ratio(self, terms, level, denominator, tilt=0):
        """Dinkelbach: numerator - level * denominator is convex, and with no tilt its least value is 0."""
        tilt = tilt + level * denominator.gradient()
        return Ratio(self.convex(terms, level * denominator(self.point), tilt), denominator)

    def model(self, family, truth, ratios, greatest=False):
        parts = self.point, self.blocks, self.lower, self.upper, self.constraints
        return Model(family, truth, *parts, ratios, greatest, self.features, self.inward)

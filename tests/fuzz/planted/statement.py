"""State a model in CVXPY as a user might, under transformations that must not change its answer.

The user's variables are x = units * (z + shift), and the user's objective is `scale` times the natural one.
"""

import cvxpy as cp
import numpy as np

from cvxratio import RatioProblem

from . import spaces
from .families import generate
from .model import Block, InCone

# transformation: the share of seeds that draw it
TRANSFORMATIONS = {
    "scale variables": 0.2,  # one unit for all
    "mix units": 0.25,  # one for each entry
    "scale rows": 0.25,
    "scale objective": 0.25,
    "maximise": 0.5,
    "shift": 0.15,
    "permute": 0.4,
    "restate": 0.35,
    "bounds as rows": 0.4,
    "generous bounds": 0.15,
    "last bits": 0.3,
    "parameters": 0.12,
}


def build(seed, transformations=None):
    """The seed's Statement. Pass names from TRANSFORMATIONS to use those in place of the seed's own."""
    rng = np.random.default_rng([seed, 1])
    drawn = [name for name, share in TRANSFORMATIONS.items() if rng.random() < share]
    return Statement(generate(seed), drawn if transformations is None else transformations, rng)


class Statement:
    """`problem` is the RatioProblem, and `value` is its objective at the planted point."""

    def __init__(self, model, transformations, rng):
        if unknown := set(transformations) - set(TRANSFORMATIONS):
            raise ValueError(f"Unknown transformations: {sorted(unknown)}")
        self.model, self.rng, self.transformations = model, rng, set(transformations)
        if model.truth == "unbounded":
            self.transformations.discard("generous bounds")
        self.decades = rng.choice([2, 4, 6])
        self.parameters = []  # (Parameter, a decoy value, its true value)
        self.units, self.shift = np.ones(len(model.point)), np.zeros(len(model.point))
        self.vast = np.full(len(model.point), np.inf)  # the generous bounds, in the user's units
        self.variables, self.entry_units, self.constraints = {}, {}, []
        self._common_unit = self._factor("scale variables")
        self._cones = {c.argument.block: c.cone for c in model.constraints if isinstance(c, InCone)}
        for block in self._blocks():
            self._declare(block)
        for constraint in model.constraints:
            self.constraints += self._constraint(constraint)
        if self._uses("permute"):
            self.constraints = [self.constraints[k] for k in rng.permutation(len(self.constraints))]
        self.scale = self._factor("scale objective") * (-1 if self._uses("maximise") else 1)
        self.problem = RatioProblem(self._objective(), self.constraints)
        self.value = self.scale * model.value

    def set_decoys(self):
        for parameter, decoy, _ in self.parameters:
            parameter.value = decoy

    def set_true_values(self):
        for parameter, _, value in self.parameters:
            parameter.value = value

    def values_at(self, z):
        """The value of each of the problem's Variables."""
        present, moved = {v.id for v in self.problem.variables()}, z + self.shift
        return {
            variable: block.space.array(moved[block.index]) * self.entry_units[block]
            for block, variable in self.variables.items()
            if variable.id in present
        }

    def read(self):
        """The variables' values as z, and how far any mirrored matrix is from being so. None if there is no point."""
        z, asymmetry, present = self.model.point.copy(), 0.0, {v.id for v in self.problem.variables()}
        for block, variable in self.variables.items():
            if variable.id not in present:
                continue
            if variable.value is None:
                return None, 0.0
            value = variable.value / self.entry_units[block]
            z[block.index] = block.space.coordinates(value) - self.shift[block.index]
            if block.space.mirrored:
                asymmetry = max(asymmetry, np.abs(value - value.conj().T).max() / (1 + np.abs(value).max()))
        return z, asymmetry

    # ---- random choices

    def _uses(self, name, chance=1.0):
        return name in self.transformations and self.rng.random() < chance

    def _draw_units(self, shape):
        return 10 ** self.rng.uniform(-self.decades, self.decades, shape)

    def _factor(self, name):
        return float(self._draw_units(())) if self._uses(name) else 1.0

    def _blur(self, data):
        return data * (1 + 2.0**-52 * self.rng.integers(-2, 3, np.shape(data))) if self._uses("last bits") else data

    def _datum(self, value, change, chance, **attributes):
        """The value, or a Parameter that holds it and whose decoy is value + change."""
        if not self._uses("parameters", chance):
            return value
        parameter = cp.Parameter(np.shape(value), value=value, **attributes)
        self.parameters.append((parameter, value + change, value))
        return parameter

    # ---- variables

    def _blocks(self):
        """Permuting also splits the first block in two."""
        first, *others = self.model.blocks
        if not self._uses("permute"):
            return self.model.blocks
        parts = np.split(self.rng.permutation(first.index), [self.rng.integers(len(first.index))])
        blocks = others + [Block(spaces.real(len(part)), part, integer=first.integer) for part in parts if len(part)]
        return [blocks[k] for k in self.rng.permutation(len(blocks))]

    def _declare(self, block):
        space, index, cone = block.space, block.index, self._cones.get(block)
        units = np.full(space.shape, 1.0 if block.integer else self._common_unit)
        if self._uses("mix units") and not block.integer:
            # A cone's own Variable gets units in which the cone can be stated on it directly.
            units = (cone or space).units(self._draw_units)
        self.entry_units[block], self.units[index] = units, space.spread(units)
        if self._uses("shift") and not block.owned:
            self.shift[index] = np.round(10 ** self.rng.uniform(1, 3) * self.rng.normal(size=len(index)))
        lower, upper = self._bounds(index)
        attributes = {"integer": True} if block.integer else dict(space.attributes)
        if cone and cone.name == "PSD" and self.rng.random() < 0.4:
            attributes = {"PSD": True}
        as_rows = block.owned or self._uses("bounds as rows")
        if not as_rows:
            attributes = self._with_bounds(attributes, lower, upper, self.units[index])
        self.variables[block] = cp.Variable(space.shape, name=f"x{len(self.variables)}", **attributes)
        if as_rows:
            for side, bound in ((1, lower), (-1, upper)):
                if (finite := np.isfinite(bound)).any():
                    entries = self._entries(block, finite)
                    self.constraints.append(entries >= bound[finite] if side > 0 else entries <= bound[finite])

    def _bounds(self, index):
        lower, upper, point = (
            self.units[index] * (z[index] + self.shift[index])
            for z in (self.model.lower, self.model.upper, self.model.point)
        )
        if not self._uses("generous bounds"):
            return lower, upper
        vast = max(self.rng.choice([1e9, 1e30]), 1e3 * (np.abs(point) + self.units[index]).max())
        self.vast[index] = vast
        return np.maximum(lower, -vast), np.minimum(upper, vast)

    def _with_bounds(self, attributes, lower, upper, units):
        if attributes and (lower == 0).all() and (upper == 1).all():
            return {"boolean": True}
        if (lower == 0).all() and np.isinf(upper).all():
            return {"nonneg": True}
        if np.isinf(lower).all() and np.isinf(upper).all():
            return attributes
        # Decoys move both ends the same way, so that they cut off points as well as admit them.
        change = 0.2 * units * self.rng.choice([-1, 1], len(units))
        ends = [self._datum(end, change, 0.7) if np.isfinite(end).all() else end for end in (lower, upper)]
        return attributes | {"bounds": ends}

    def _entries(self, block, chosen):
        if len(block.space.shape) == 1 and not block.space.is_complex:
            return self.variables[block] if chosen.all() else self.variables[block][np.flatnonzero(chosen)]
        return self._product(np.eye(block.space.size)[chosen], block)

    # ---- expressions

    def _product(self, matrix, block):
        """The matrix times the block's coordinates, in the user's units."""
        variable, matrix = self.variables[block], matrix @ block.space.reader
        entries = variable if variable.ndim == 1 else cp.vec(variable, order="C")
        if block.space.is_complex:
            return matrix.real @ cp.real(entries) - matrix.imag @ cp.imag(entries)
        return matrix @ entries

    def _affine(self, matrix, offset, units):
        """units * (matrix @ z + offset), with the change of variables multiplied out as a user's data would be."""
        offset = self._blur(units * (offset - matrix @ self.shift))
        matrix = self._blur((matrix.T * units).T / self.units)
        parts = [self._product(matrix[..., b.index], b) for b in self.variables if matrix[..., b.index].any()]
        offset = self._datum(offset, 0.2 * units * self.rng.normal(size=np.shape(offset)), 0.4)
        return sum(parts[1:], parts[0]) + offset if parts else offset

    def _term(self, term):
        atom, argument = term.atom, term.argument
        if argument.block:
            variable, units = self.variables[argument.block], self.entry_units[argument.block]
            inner = variable if (units == 1).all() else cp.multiply(1 / units, variable)
        else:
            inner = atom.space.expression(self._affine(argument.matrix, argument.offset, 1.0))
        if atom.setting is None:
            return atom.express(inner)
        return atom.express(inner, self._datum(atom.setting, self.rng.choice([-0.25, 1.5]), 1, nonneg=True))

    def function(self, function, factor=1.0):
        total = self._affine(function.slope, function.constant, factor)
        for term in function.terms:
            total = self._blur(factor * term.weight) * self._term(term) + total
        return total if isinstance(total, cp.Expression) else cp.Constant(total)

    def _constraint(self, constraint):
        if not isinstance(constraint, InCone):
            return [self.function(constraint.function, self._factor("scale rows")) <= 0]
        cone, argument = constraint.cone, constraint.argument
        if argument.block:
            inner = self.variables[argument.block]
            if inner.attributes["PSD"]:
                return []
        else:
            units = cone.space.spread(cone.units(self._draw_units)) if self._uses("scale rows") else 1.0
            inner = cone.space.expression(self._affine(argument.matrix, argument.offset, units))
        return cone.express(inner, self._uses("restate", 0.7))

    def _ratio(self, ratio):
        if not ratio.denominator:
            return self.function(ratio.numerator, self.scale)
        # A curved denominator needs a numerator of the opposite curvature, so the sign may have to stand outside.
        curvature = sum(term.weight * term.atom.curvature for term in ratio.denominator.terms)
        outside = curvature * self.scale > 0
        unit = self._factor("scale rows")
        numerator = self.function(ratio.numerator, unit * (-self.scale if outside else self.scale))
        quotient = numerator / self.function(ratio.denominator, unit)
        return -quotient if outside else quotient

    def _objective(self):
        sense, worst = (cp.Minimize, cp.maximum) if self.scale > 0 else (cp.Maximize, cp.minimum)
        ratios = [self._ratio(ratio) for ratio in self.model.ratios]
        return sense(worst(*ratios) if self.model.greatest else sum(ratios[1:], ratios[0]))

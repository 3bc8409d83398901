"""The witnesses of a solve, and their values on any tape."""

import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from cvxratio._reading.variables import values_kept
from cvxratio._reading.walk import kind_of, post_order, roots
from cvxratio._tape.layers import Ratio

# A witness may be off by this share of each variable, and each slot by this share of its value.
MOVE, RELATIVE = 1e-9, 1e-7
_SQUARES = "Power", "quad_over_lin", "QuadForm", "Pnorm"


@dataclass
class Values:
    """A witness on one tape or in one program. An entry is NaN if it depends on a variable that the user never sees."""

    witness: "Witness"
    z: np.ndarray
    error: np.ndarray

    def padded(self, width):
        more = width - len(self.z)
        return Values(self.witness, np.pad(self.z, (0, more), constant_values=np.nan), np.pad(self.error, (0, more)))

    def define(self, slots, rows):
        self.z[slots], self.error[slots] = rows.dot(self.z), rows.magnitude(self.error)

    def of(self, rows):
        """The rows' values, and how far each may be off."""
        return rows.dot(self.z), rows.magnitude(self.error)


@dataclass(eq=False)
class Witness:
    name: str
    value: float | None  # of the objective, as minimised; None if only the tape can tell
    x: np.ndarray | None = None  # the inputs of the tape as it was read
    given: dict = field(default_factory=dict)
    is_exempt: bool = False  # a concave denominator is not positive here, so only "infeasible" must count it
    is_beyond_one: bool = False  # the model has just one such denominator, and it is negative here


class Audit:
    def __init__(self, problem, points, high_cutoff):
        self.passed = Counter()
        self.every = [_witness(problem, point) for point in points]
        self.witnesses = [witness for witness in self.every if not witness.is_exempt]
        self.high_cutoff = high_cutoff
        self.phases = None  # those that the latest rewrite has fixed
        self.step = None  # while it is set, every program that is built must be a relaxation
        self.fresh = []  # functions that give a witness its values in a region's own slots
        self.in_node = []  # the witnesses that the node of a search must keep
        self.lost = None  # the first Lost, in case the product recovers from it
        self._remembered = {}

    def on(self, tape, phases=None):
        """Each witness on a tape. With `phases`, its twin that has them fixed."""
        phases = phases or (self.phases if tape.divisors is not None else None)
        return [self._values(witness, tape, phases) for witness in self.witnesses]

    def remember(self, holder, values):
        self._remembered[id(holder)] = holder, values  # the holder stays alive, so its id stays its own

    def recall(self, holder, otherwise=()):
        return self._remembered.get(id(holder), (None, otherwise))[1]

    @contextmanager
    def setting(self, **fields):
        before = {name: getattr(self, name) for name in fields}
        vars(self).update(fields)
        try:
            yield
        finally:
            vars(self).update(before)

    def during(self, steps, **fields):
        """A generator's steps, with these fields set only while it runs. Other tasks take turns in between."""
        while True:
            with self.setting(**fields):
                try:
                    finding = next(steps)
                except StopIteration as end:
                    return end.value
            try:
                yield finding
            except GeneratorExit:
                steps.close()
                raise

    def wrapping(self, owner, name, wrapper):
        """While it lasts, `wrapper` gets this audit, the function that it stands in for, and the arguments."""
        original = getattr(owner, name)

        @wraps(original)
        def wrapped(*args, **keywords):
            return wrapper(self, original, *args, **keywords)

        return patch.object(owner, name, wrapped)

    def _values(self, witness, tape, phases):
        if not (known := self.recall(tape, {})):
            self.remember(tape, known)
        if (key := (witness, phases is None)) not in known:
            x = tape.inputs_at(witness.x.copy())
            known[key] = values_at(witness, tape, x if phases is None else phases.aligned(x))
        return known[key]


@np.errstate(all="ignore")
def values_at(witness, tape, x):
    """A slot's error is how far it moves when the inputs do. One that has no value is infinite."""
    size = np.abs(np.nan_to_num(x))
    moves, shift = MOVE * (size + size[1:].max(initial=0.0) * MOVE), 1e-14 * np.abs(tape.origin) * np.ones(len(x))
    moves[0] = 0.0
    # Equal shares would cancel in a chain such as y <= 1e5 * x.
    rng = np.random.default_rng(0)
    shares = rng.choice([-1.0, 1.0], (2, len(x))) * rng.uniform(0.5, 1.0, (2, len(x)))

    def moved(share):  # the origin is in the user's coordinates
        return x + share * moves + (share * shift if tape.basis is None else np.linalg.solve(tape.basis, share * shift))

    (z, *nearby), arguments = zip(*(_evaluate(tape, moved(it)) for it in (0, 1, -1, *shares, *-shares)), strict=True)
    changes = np.nan_to_num(np.abs(np.array(nearby) - z), posinf=0.0)
    is_hidden = tape.downstream(np.pad(np.isnan(x), (0, tape.width - len(x))))
    error = 10 * changes.max(axis=0) + RELATIVE * np.nan_to_num(np.abs(z), posinf=0.0)
    is_undefined = np.isnan(z) | _outside_domains(tape, z, arguments)
    return Values(witness, np.where(is_hidden, np.nan, np.where(is_undefined, np.inf, z)), error)


def _evaluate(tape, x):
    """z, and the arguments that must not be negative, which count as zero if they are. A denominator has any sign."""
    z, arguments = np.pad(x, (0, tape.width - len(x))), []
    for layer in tape.layers:
        a, b = layer.main.dot(z), layer.second.dot(z)
        if layer.restricts_main:
            arguments.append(a)
            a = np.maximum(a, 0.0)
        z[layer.out] = a / b if isinstance(layer, Ratio) else layer.value(a, b)
    return z, arguments


def _outside_domains(tape, z, arguments):
    """The slots whose argument misses its domain by more than the witness's own error."""
    is_outside = np.zeros(tape.width, dtype=bool)
    for layer, a, *nearby in zip([it for it in tape.layers if it.restricts_main], *arguments, strict=True):
        error = 10 * np.abs(np.array(nearby) - a).max(axis=0) + RELATIVE * layer.main.magnitude(np.abs(z))
        is_outside[layer.out][layer.group[a < -error]] = True
    return is_outside


def _witness(problem, point):
    with values_kept(problem.variables()), warnings.catch_warnings(action="ignore"):
        for variable, value in point.items():
            variable.save_value(np.asarray(value) + 0.0)
        value = problem.objective.value * (1 if isinstance(problem.objective, cp.Minimize) else -1)
        below = np.concatenate([np.zeros(0), *(np.ravel(h.value) for h in _concave_denominators(problem))])
    name = ", ".join(f"{variable.name()} = {np.asarray(value).tolist()}" for variable, value in point.items())
    is_exempt = bool((below <= 0).any())
    return Witness(
        name,
        float(value) if np.isfinite(value) else None,
        None,
        point,
        is_exempt,
        is_exempt and len(below) == 1 and below[0] < 0,
    )


def _concave_denominators(problem):
    """Those that are concave by CVXPY's own rules, and are not inside a square or a norm."""
    nodes = post_order(roots(problem.objective, problem.constraints))
    squares = [node for node in nodes if kind_of(node) in _SQUARES and _exponent(node) == 2]
    inside = {id(node) for node in post_order(squares)}
    quotients = [node for node in nodes if kind_of(node) == "DivExpression" and id(node) not in inside]
    return [node.args[1] for node in quotients if node.args[1].is_concave() and not node.args[1].is_affine()]


def _exponent(node):
    p = getattr(node, "p", 2)
    return p.value if isinstance(p, cp.Expression) else p

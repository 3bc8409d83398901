"""A layer of each kind, whose arguments are variables of their own, and random ranges and points for them."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxratio._tape import layers
from cvxratio._tape.rows import Rows

from ..verify.helpers import tape_of

_MATRIX = np.array([[2.0, -0.9, 0.3], [-0.9, 1.0, 0.0], [0.3, 0.0, 0.5]])
_ENDS = [-np.inf, -np.inf, -50.0, -2.0, -1.0, -0.3, -0.0, 0.0, 0.0, 1e-9, 0.5, 1.0, 3.0, 50.0, np.inf, np.inf]

# The class, the number of main rows for each output, whether there is a second argument, and the data.
OWN = {
    "max": (layers.Max, 3, False, None),
    "max of two": (layers.Max, 2, False, None),
    "abs": (layers.Abs, 2, False, None),
    "norm_inf": (layers.Abs, 4, False, None),
    "norm": (layers.Norm, 2, False, None),
    "square": (layers.Squares, 1, False, None),
    "squares": (layers.Squares, 3, False, None),
    "quadratic": (layers.Quadratic, 3, False, (_MATRIX, 0)),
    "quad_over_lin": (layers.QuadOverLin, 2, True, None),
    **{f"power {p}": (layers.Power, 1, False, p) for p in (-2, -1, -0.5, 0.3, 0.5, 1.5, 3, 4)},
    **{f"rising power {p}": (layers.RisingPower, 1, False, p) for p in (0.5, 2, 4)},
    "exp": (layers.Exp, 1, False, None),
    "log": (layers.Log, 1, False, None),
    "saturation": (layers.Saturation, 1, False, None),
    "ratio": (layers.Ratio, 1, True, None),
    "product": (layers.Product, 1, True, None),
    "rel_entr": (layers.RelEntr, 1, True, None),
    "mean": (layers.Mean, 2, False, 0.3),
    **{f"perspective {p}": (layers.PerspectiveOf, 1, True, p) for p in (None, -1, 0.5, 3, 4)},
}
# CVXPY declares the signs and the monotonicity of these, and the proofs take its word.
BORROWED = {
    "huber": lambda: cp.huber(cp.Variable(), 0.7),
    "logistic": lambda: cp.logistic(cp.Variable()),
    "xexp": lambda: cp.xexp(cp.Variable()),
    "log_sum_exp": lambda: cp.log_sum_exp(cp.Variable(2)),
    "geo_mean": lambda: cp.geo_mean(cp.Variable(2), [1, 2]),
    "pnorm 3": lambda: cp.pnorm(cp.Variable(2), 3),
    "pnorm 0.5": lambda: cp.pnorm(cp.Variable(2), 0.5),
    "pnorm -1": lambda: cp.pnorm(cp.Variable(2), -1),
    "sum_largest": lambda: cp.sum_largest(cp.Variable(3), 2),
    "dotsort": lambda: cp.dotsort(cp.Variable(3), [2.0, -1.0]),
    "sigma_max": lambda: cp.sigma_max(cp.Variable((2, 2))),
    "normNuc": lambda: cp.normNuc(cp.Variable((2, 2))),
    "log_det": lambda: cp.log_det(cp.Variable((1, 1))),
    "lambda_max": lambda: cp.lambda_max(cp.Variable((1, 1))),
    "tr_inv": lambda: cp.tr_inv(cp.Variable((1, 1))),
    "von_neumann_entr": lambda: cp.von_neumann_entr(cp.Variable((1, 1))),
    "matrix_frac": lambda: cp.matrix_frac(cp.Variable(1), cp.Variable((1, 1))),
}


class Specimen:
    """`count` outputs, each with its own ranges. `points` has a column for each sample of all the variables."""

    def __init__(self, name, seed=0, samples=24):
        rng = np.random.default_rng(seed)
        self.count = count = 400 if name in OWN else 40
        kind, arity, has_second, data = OWN[name] if name in OWN else _borrowed(name)
        free = arity // 2 if kind is layers.Abs else arity  # the rows of an Abs come with their negatives
        self.inputs = 1 + count * (free + has_second)
        main, group = Rows.of(1 + np.arange(count * free)), np.arange(count).repeat(free)
        if kind is layers.Abs:
            main, group = Rows.stack([main, -main]), np.tile(group, 2)
        second = Rows.of(1 + count * free + np.arange(count * has_second))
        self.layer = kind(self.inputs, count, main, group, second, [data] * count)
        self.lower, self.upper = _ranges(rng, self.inputs)
        self.points = _points(rng, self.lower, self.upper, samples)
        self.a, self.b = main.dot(self.points), second.dot(self.points)
        self.values = self.layer.value(self.a, self.b)
        self.is_defined = np.isfinite(self.values) & self._are_in_domain(name)

    def range_of(self, rows):
        return rows.interval(self.lower, self.upper)

    @property
    def ranges(self):
        return self.range_of(self.layer.main), self.range_of(self.layer.second)

    def _are_in_domain(self, name):
        """The value of a borrowed atom may be finite outside its domain."""
        if name in OWN:
            return True
        floor = 0.0 if name == "von_neumann_entr" else self.layer.function.floor
        return self.layer._sum(1.0 * (self.a < (-np.inf if floor is None else floor))) == 0


def _borrowed(name):
    (layer,) = tape_of(0 * cp.Variable(), [BORROWED[name]() <= 1]).layers
    return layers.Borrowed, layer.function.arity, False, replace(layer.function)


def _ranges(rng, count):
    """Endless ones, single points, and ones that end at zero or lie wholly outside a domain."""
    ends = np.where(rng.random((2, count)) < 0.6, rng.choice(_ENDS, (2, count)), 3 * rng.normal(size=(2, count)))
    ends[1] = np.where(rng.random(count) < 0.1, ends[0], ends[1])
    ends[:, np.isinf(ends[0]) & (ends[0] == ends[1])] = [[-np.inf], [np.inf]]
    ends[:, 0] = 1.0
    return ends.min(axis=0), ends.max(axis=0)


def _points(rng, lower, upper, samples):
    """At the ends, at zero, and in between; up to 200 beyond the other end of an endless range."""
    lower, upper, shape = lower[:, None], upper[:, None], (len(lower), samples)
    anchor, reach = np.clip(0.0, lower, upper), 10 ** rng.uniform(-1, 2.3, shape)
    low, high = np.where(lower > -np.inf, lower, anchor - reach), np.where(upper < np.inf, upper, anchor + reach)
    points = np.choose(rng.choice(4, shape, p=[0.2, 0.2, 0.1, 0.5]), [low, high, anchor, rng.uniform(low, high)])
    return np.clip(points, lower, upper)

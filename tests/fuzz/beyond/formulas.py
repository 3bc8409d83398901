"""Random formulas in one to three variables on a box. Every denominator and logarithm is safe on the whole box."""

import numpy as np

from .model import Model

# {a} and {b} stand for any expressions, {p} and {q} for positive ones, {h} for a positive affine one, {c} for a number.
POSITIVE = [
    "exp(0.3 * {l})", "(square({a}) + {c})", "(abs({a}) + {c})", "sqrt({p})", "{h}**0.7", "{h}**3", "inv_pos({p})",
    "({p} + {q})", "({p} * {q})", "({p} / {q})", "(hypot({l}, {m}) + {c})", "(logistic({l}) + 0.1)", "{h}**-0.5",
    "({l} * {l} - {l} * {m} + {m} * {m} + {c})", "sqrt({l}**2 - 2 * {l} + 1 + {c})", "{h}**-2",
]  # fmt: skip
ANY = [
    "({a} * {b})", "({l} * {m})", "({a} / {p})", "({a} - {b})", "log({p})", "square({a})", "abs({a})", "{l}**4",
    "maximum({a}, {b})", "minimum({a}, {b})", "entr({h})", "huber({l})", "prod({l}, {m}, {a})", "({l} * {l}**2)",
    "quad_over_lin({l}, {h})", "({h} * log(1 + {p} / {h}))", "((exp({l} / (3 * {h})) - 1) * ({c} * {h}))",
    "({h} * ({l} / {h})**2)", "({h} * sqrt({g} / {h}))", "(({g} / {h})**3 * {h})", "({p} / ({p} + {c}))",
    "(({c} - 2 * {p}) / ({p} + 1))", "log(1 + {c} / {p})", "({c} / {h}**3)", "({c} / {h}**2)", "({c} / exp({l}))",
    "({h} * log({h}))", "({h} * log({h} / {g}))", "({h} * {h}**0.5)", "({a} / {p} + {b} / {p})",
    "(({p} + {q}) / {q})", "rel_entr({h}, {g})", "soft_max({l}, {m})", "(({a} / {p}) * {p})", "({l}**2 / {g}**2)",
    "({h} * (abs({l} / {h}) + {m}))", "((-{h}) * log(1 + (-{g}) / (-{h})))", "({l} / (-{p}))",
    "(log({p}) - log({q}))", "({h} * {g})", "({h}**0.7 * {g}**2)", "sqrt({h} * {g})",
    "(square({l}) - square({m}))", "(square({l}) + square({m}) - 0.4 * square({l} + {m}))",
]  # fmt: skip


class _Writer:
    def __init__(self, rng, lower, upper):
        self.rng, self.lower, self.upper = rng, lower, upper

    def affine(self, positive):
        rng, n = self.rng, len(self.lower)
        weights = np.round(rng.normal(size=n), 2) * (rng.random(n) < 0.6)
        weights[rng.integers(n)] = rng.choice([1.0, -1.0, 0.5, 2.0])
        least = np.minimum(weights * self.lower, weights * self.upper).sum()
        constant = rng.choice([0.1, 0.5, 2.0]) - least if positive else rng.normal() * (rng.random() < 0.6)
        return "(" + " + ".join([*(f"{w} * x[{k}]" for k, w in enumerate(weights) if w), f"{constant:.3f}"]) + ")"

    def expression(self, depth, positive=False):
        if depth <= 0:
            return self.affine(positive)
        below = depth - self.rng.integers(1, 3)
        parts = {name: self.affine(name in "hg") for name in "lmhg"}
        parts |= {name: self.expression(below, name in "pq") for name in "abpq"}
        forms = POSITIVE if positive or self.rng.random() < 0.25 else ANY
        return self.rng.choice(forms).format(c=self.rng.choice([0.3, 1.0, 2.5]), **parts)

    def total(self, terms):
        weights = self.rng.choice([1.0, 1.0, -1.0, 0.4, -2.0], terms)
        return " + ".join(f"{weight} * {self.expression(self.rng.integers(1, 3))}" for weight in weights)


def draw(rng):
    n = rng.choice([1, 2, 2, 2, 3])
    lower = rng.choice([-2.0, -1.0, 0.0, 0.0, 1.0], n)
    upper = lower + rng.choice([1.0, 2.0, 4.0], n)
    writer = _Writer(rng, lower, upper)
    model = Model(rng.choice([1, -1]), writer.total(rng.integers(1, 4)), [], [], lower, upper)
    if rng.random() < 0.2:
        model.integer = sorted({*rng.integers(n, size=n).tolist()})
    elif rng.random() < 0.4:
        model.unit, model.origin = 10.0 ** rng.integers(-4, 5), 0.0
        model.origin = model.unit * rng.choice([0.0, 0.0, 30.0])
    model.worth = 10.0 ** rng.choice([0, 0, -5, 5])
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        text = writer.total(rng.integers(1, 3))
        values = Model(1, text, [], [], lower, upper).evaluate(rng.uniform(lower, upper, (50, n)).T)[0]
        # Now and then the limit lies below all the values, and the model may be infeasible.
        limit = np.quantile(values, rng.uniform(0.1, 0.7)) - (rng.random() < 0.1) * np.ptp(values)
        is_equality = n > 1 and not model.equalities and not model.integer and rng.random() < 0.2
        (model.equalities if is_equality else model.limits).append(f"{text} - {limit:.4f} - 1e-5")
    return model

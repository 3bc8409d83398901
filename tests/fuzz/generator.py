"""seed -> a model of 1 to 3 variables, with the options to solve it with."""

import numpy as np

from .model import Constraint, Model
from .pieces import number, scaled
from .terms import AFFINE, CONCAVE, CONVEX, Terms

METHODS = ("global", "auto", "MN", "global", "N", "auto", "QT", "global", "projection")
# Counted, not timed, so that a seed's verdict repeats. A model this small that needs more is worth a look.
MAX_NODES = 500
_SHAPES = {"box": 0.53, "simplex": 0.12, "ball": 0.07, "unbounded_set": 0.18, "one_point": 0.05, "empty": 0.05}


def generate(seed):
    rng = np.random.default_rng(seed)
    shape = str(rng.choice(list(_SHAPES), p=list(_SHAPES.values())))
    traits = {
        "odd_units": rng.random() < 0.5,
        "touches_zero": rng.random() < 0.2,
        "with_parameters": rng.random() < 0.2,
    }
    model = _variables(rng, shape, traits["odd_units"])
    model.features |= {shape, model.sense, *model.kinds, *(name for name, on in traits.items() if on)}
    terms = Terms(rng, model, **traits)
    _region(terms, shape)
    for _ in range(terms.pick(0, 0, 0, 1, 1, 2)):
        _side_constraint(terms)
    _objective(terms)
    _options(terms, METHODS[seed % len(METHODS)])
    script = model.script()  # a term may be drawn and then left out
    model.domains = [text for text in model.domains if text in script]
    return model


def _variables(rng, shape, odd_units):
    n = rng.choice([1, 2, 3], p=[0.25, 0.45, 0.3])
    kinds = ["continuous"] * n
    if rng.random() < 0.2:
        kinds = rng.choice(["continuous", "integer", "boolean"], n, p=[0.3, 0.5, 0.2]).tolist()
    whole, boolean = np.array(kinds) != "continuous", np.array(kinds) == "boolean"
    lower = np.where(boolean, 0.0, rng.choice([0.0, -1.0, -2.0, 1.0, 100.0], n, p=[0.55, 0.2, 0.1, 0.12, 0.03]))
    width = np.where(boolean, 1.0, rng.integers(1, 4, n) * np.where(whole, 2.0, 1.0))
    if shape == "simplex":
        share = 0.9 * rng.dirichlet(np.ones(n + 1))[:n]
    else:
        share = rng.uniform(0.3, 0.7, n) if shape == "ball" else rng.random(n)
    anchor = lower + np.where(whole, np.floor(share * (width + (shape != "simplex"))), np.round(share * width, 2))
    upper = lower + width
    if shape == "unbounded_set":
        endless = ~boolean & ((rng.random(n) < 0.6) | (np.arange(n) == 0))
        lower, upper = np.where(endless & (rng.random(n) < 0.25), -np.inf, lower), np.where(endless, np.inf, upper)
    units = np.ones(n)
    if odd_units and rng.random() < 0.6:
        units = np.where(whole, 1.0, 10.0 ** rng.integers(-6, 7, n if rng.random() < 0.5 else 1))
    return Model(kinds, units, lower, upper, anchor, sense=str(rng.choice(["Minimize", "Maximize"])))


def _constrain(terms, left, relation, right):
    unit = terms.unit()
    terms.model.constraints.append(Constraint(scaled(unit, left), relation, scaled(unit, right), unit))


def _region(terms, shape):
    """State the box, or a set within it that leaves its bounds implicit."""
    model = terms.model
    lower, upper, width = model.lower, model.upper, model.upper - model.lower
    if shape == "ball" and not model.whole.any():
        ball = terms.linear(np.diag(2 / width), -(lower + upper) / width)
        _constrain(terms, terms.pick(f"cp.norm({ball})", f"cp.sum_squares({ball})"), "<=", "1")
        return
    model.bounds_attribute = shape != "simplex" and terms.chance(0.3)
    for j, unit in enumerate(model.units):
        for relation, end in ((">=", lower[j]), ("<=", np.inf if shape == "simplex" else upper[j])):
            if np.isfinite(end) and not model.bounds_attribute and model.kinds[j] != "boolean":
                model.constraints.append(Constraint(f"x[{j}]", relation, terms.scalar(end * unit), unit))
    if shape == "simplex":
        _constrain(terms, terms.linear(1 / width, -(lower / width).sum()), "<=", "1")
    elif shape == "one_point":
        _one_point(terms)
    elif shape == "empty":
        _empty(terms)


def _one_point(terms):
    offset = terms.linear(np.eye(terms.n), -terms.model.anchor)
    rows = terms.one_of(
        pinned=lambda: [(offset, "==", "0")],
        squeezed=lambda: [(offset, ">=", "0"), (f"cp.sum({offset})", "<=", "0")],
        ball_of_no_radius=lambda: [(f"cp.norm({offset})", "<=", "0")],
    )
    for row in rows:
        _constrain(terms, *row)


def _empty(terms):
    """Two constraints that miss each other by a clear margin."""
    text = terms.one_of(
        empty_by_rows=terms.affine,
        empty_by_ratio=lambda: terms.ratio(AFFINE),
        empty_by_sums=lambda: f"({terms.ratio(AFFINE)} + {terms.ratio(AFFINE)})",
    )
    level = np.round(terms.at_anchor(text), 2)
    _constrain(terms, text, "<=", number(level))
    _constrain(terms, text, ">=", number(level + terms.pick(1.0, 0.01) * max(1.0, abs(level))))


def _side_constraint(terms):
    """One that holds at the anchor."""
    model, curvature = terms.model, terms.pick(CONVEX, CONCAVE)
    if terms.chance(0.2) and not model.whole.all() and all(c.relation != "==" for c in model.constraints):
        text = terms.one_of(
            affine_equality=terms.affine,
            ratio_equals_constant=lambda: terms.ratio(AFFINE),
            ratio_equals_variable=lambda: f"({terms.ratio(AFFINE)} - {terms.affine()})",
            ratio_equals_ratio=lambda: f"({terms.ratio(AFFINE)} - {terms.ratio(AFFINE)})",
        )
        _constrain(terms, text, "==", repr(terms.at_anchor(text)))
        return
    left, right = terms.one_of(
        plain_constraint=lambda: (terms.plain(curvature), "0"),
        ratio_against_constant=lambda: (terms.ratio(curvature), "0"),
        ratio_against_variable=lambda: (terms.ratio(curvature), terms.affine()),
        ratio_against_ratio=lambda: (terms.ratio(curvature), terms.ratio(-curvature)),
        sum_in_constraint=lambda: (f"({terms.term(curvature)} + {terms.term(curvature)})", "0"),
    )
    slack = terms.at_anchor(f"{left} - {right}") + curvature * terms.pick(0.02, 0.1, 0.5)
    level = terms.scalar(np.round(slack, 2))
    _constrain(terms, left, "<=" if curvature == CONVEX else ">=", level if right == "0" else f"({right} + {level})")


def _objective(terms):
    model = terms.model
    curvature, unit = int(model.sign), terms.unit()
    model.objective_unit = unit
    form = terms.pick(*["sum"] * 13, "single", "single", "extreme", "sharpe", "sharpe", "from_ratios", "outside_rule")
    model.features.add(f"{form}_objective")
    if form == "from_ratios":
        _from_ratios(terms, curvature, unit)
        return
    if form == "single":
        parts = [terms.ratio(curvature)]
    elif form == "extreme":
        parts = [terms.extreme(curvature)]
    elif form == "sharpe":
        parts = [scaled(-curvature, terms.sharpe())]
    else:
        parts = [terms.term(curvature) for _ in range(terms.pick(1, 2, 2, 3))]
        if form == "outside_rule":
            parts[0] = terms.outside_rule(curvature)
        if terms.chance(0.1):
            model.features.add("duplicate")
            parts.append(parts[0])
        if terms.chance(0.3):
            parts.append(terms.plain(curvature))
    model.objective = scaled(unit, f"({' + '.join(parts)})")


def _from_ratios(terms, curvature, unit):
    rows = []
    for _ in range(terms.pick(2, 3, 4)):
        sign, f_unit, h_unit = terms.pick(1, 1, -1), terms.unit(), terms.unit()
        weight = number(sign * terms.uniform(0.2, 3) * unit * h_unit / f_unit)
        rows.append((*terms.parts(sign * curvature, f_unit, h_unit), weight))
    f, h, weights = (", ".join(column) for column in zip(*rows, strict=True))
    terms.model.objective = " + ".join(f"{weight} * {f} / {h}" for f, h, weight in rows)
    terms.model.from_ratios = f"[{f}], [{h}], weights=[{weights}], sense={terms.model.sense[:3].lower()!r}"


def _options(terms, method):
    model = terms.model
    model.options = {"method": method, "max_nodes": MAX_NODES}
    if terms.chance(0.1):
        model.options["starts"] = 3
    model.solved_before = terms.chance(0.6)
    if terms.chance(0.45):
        step = terms.uniform(-1, 1, terms.n) * terms.pick(0, 1, 3)  # the anchor, or a point that may be infeasible
        model.start = model.anchor + np.where(model.whole, np.round(step), step)
        declared = model.bounds_attribute | (np.array(model.kinds) == "boolean")
        model.start = np.where(declared, np.clip(model.start, model.lower, model.upper), model.start)

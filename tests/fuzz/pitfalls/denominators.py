"""Denominators that may be negative on some or all of the feasible set."""

from ..model import Constraint
from .case import Case, grid, on_box, pick


def _interval(rng):
    lower = pick(rng, 0.25, 0.5, 0.5, 1.5, 2.5, 3.5)
    return lower, lower + pick(rng, 0.25, 1, 2.5, 6)


def _using(rng, term, box, limits=(), **fields):
    """The term is in the objective, or has a limit."""
    lower, upper = zip(*box, strict=True)
    plain = pick(rng, "x[0]", "-x[0]", "0.5 * cp.sum(x)", "x[0] / (x[0] + 1)")
    objective = pick(rng, term, f"{term} + {plain}", plain, plain)
    if objective == plain:
        limits = [*limits, Constraint(term, pick(rng, "<=", "<=", ">="), str(pick(rng, -2, -0.3, 0.3, 2, 10)))]
    return on_box(rng, lower, upper, pick(rng, "Minimize", "Maximize"), objective, limits, **fields)


def nested(rng):
    """As in a queue's delay or a lens's equation. Every pole is where x[0] is x[1], or is c."""
    c = pick(rng, 1, 2, 3)
    above, below = pick(
        rng,
        ("1", "(1 - x[0] / x[1])"),
        ("1", "(x[0] / x[1] - 1)"),
        ("(x[0] / x[1])", "(1 - x[0] / x[1])"),
        ("1", "(1 / x[0] - 1 / x[1])"),
        ("x[1]", f"(1 - {c} / x[0])"),
        ("1", f"(1 / {c} - 1 / x[0])"),
        ("1", f"({c} / x[0] - 1)"),
    )
    n = 2 if "x[1]" in above + below else 1
    side = pick(rng, ("<=", "0.9"), (">=", "1.2"))
    limits = [Constraint("x[0] / x[1]", *side)] if n > 1 and rng.random() < 0.4 else []
    model = _using(rng, f"{above} / {below}", [_interval(rng) for _ in range(n)], limits)
    return Case(model, grid(model, [c]), [below])


def squared(rng):
    """As in a resonance. The square is positive on both sides of the pole, so both count."""
    c, n = pick(rng, 1, 2, 3), pick(rng, 1, 1, 2)
    inside = pick(
        rng, f"({c * c} - cp.square(x[0]))", f"(x[0] - {c})", f"(cp.sqrt({c} * x[0]) - {c})", f"(1 - {c} / x[0])"
    )
    above = pick(rng, "1", f"x[{n - 1}]", f"(x[{n - 1}] - 4)")
    term = pick(
        rng,
        f"cp.square({above}) / cp.square({inside})",
        f"{above} / {inside} ** 2",
        f"cp.square({above} / {inside})",
        f"cp.square({above} / {inside} - 1)",
    )
    gap = [Constraint(f"cp.abs(x[0] - {c})", ">=", "0.25")] if rng.random() < 0.3 else []
    model = _using(rng, term, [_interval(rng) for _ in range(n)], gap)
    return Case(model, grid(model, [c]), [inside])


def concave(rng):
    """Each is zero where x[0] is c. A constraint that is not convex may leave only the negative side."""
    c, n = pick(rng, 1, 2, 3), pick(rng, 1, 2)
    below = pick(
        rng,
        f"({c * c} - cp.square(x[0]))",
        f"(cp.sqrt({c} * x[0]) - {c})",
        f"cp.log(x[0] / {c})",
        f"({c} - cp.abs(x[0]))",
        f"(1 - cp.exp(x[0] - {c}))",
    )
    above = pick(rng, "1", f"x[{n - 1}]", f"(cp.square(x[{n - 1}]) + 1)", f"(x[{n - 1}] - 4)")
    limits = pick(
        rng,
        [],
        [Constraint(f"x[0] * x[{n - 1}]", pick(rng, ">=", ">=", "<="), str(pick(rng, 0.6, 2.1, 4.4, 10.3)))],
        [Constraint(f"cp.square(x[0] - {c})", ">=", str(pick(rng, 0.05, 0.7)))],
    )
    model = _using(rng, f"{above} / {below}", [_interval(rng) for _ in range(n)], limits, poles=[below])
    return Case(model, grid(model, [c]))

"""Ranges with no end. A chord has nothing to rest on there, and far out a difference drowns in its terms."""

import numpy as np

from ..model import Constraint
from .case import Case, grid, on_box, pick

INF = np.inf


def _ranges(rng, n):
    ends = [pick(rng, (-INF, INF), (-INF, 20), (-INF, 3), (0, INF), (-5, INF)) for _ in range(n)]
    return zip(*ends, strict=True)


def payoffs(rng):
    """Options, bought and sold. Every kink runs along an axis or a diagonal, so the grid holds any ray."""
    n = pick(rng, 1, 1, 2)

    def leg():
        s = pick(rng, "x[0]", "x[1]", "(x[0] + x[1])", "(x[0] - x[1])") if n > 1 else "x[0]"
        strike, cap = rng.integers(-6, 10), rng.integers(1, 6)
        return pick(
            rng,
            f"cp.pos({s} - {strike})",
            f"cp.pos({strike} - {s})",
            f"cp.abs({s} - {strike})",
            f"cp.maximum({s}, {strike})",
            f"cp.minimum({s}, {strike})",
            f"cp.maximum({s} - {strike}, {cap}, {strike} - 2 * {s})",
            f"cp.minimum(cp.pos({s} - {strike}), {cap})",
        )

    legs = [f"{pick(rng, 1, 2, 3, -1, -1, -2)} * {leg()}" for _ in range(rng.integers(2, 5))]
    if rng.random() < 0.5:  # a cost of holding, which bounds most of them
        legs.append(f"-{pick(rng, 1, 2, 4)} * cp.norm(x, 1)")
    limits = [Constraint(leg(), pick(rng, ">=", "<="), str(rng.integers(1, 5)))] if rng.random() < 0.3 else []
    model = on_box(rng, *_ranges(rng, n), "Maximize", " + ".join(legs), limits)
    return Case(model, grid(model))


def truncated_losses(rng):
    """A level or a line through points of which some are outliers."""
    n, count = pick(rng, 1, 2, 2), rng.integers(3, 7)
    t = np.arange(count, dtype=float)
    y = (
        rng.integers(-6, 7)
        + (n - 1) * rng.integers(-2, 3) * t
        + rng.integers(-9, 10, count) * (rng.random(count) < 0.4)
    )
    misfit, cap = "(x[0] - y)" if n == 1 else "(x[0] + x[1] * t - y)", pick(rng, 0.5, 1, 4)
    loss = pick(
        rng,
        f"cp.minimum(cp.square({misfit}), {cap})",
        f"cp.minimum(cp.abs({misfit}), {cap})",
        f"cp.minimum(cp.huber({misfit}), {cap})",
        f"cp.abs({misfit}) - cp.pos(cp.abs({misfit}) - {cap})",
        f"cp.pos(1 - {misfit}) - cp.pos(-{misfit}) + 0.1 * cp.abs({misfit})",
    )
    model = on_box(rng, *_ranges(rng, n), "Minimize", f"cp.sum({loss})", data={"t": t, "y": y}, columns={"t", "y"})
    return Case(model, grid(model))


def _cancelling(rng):
    """The oracle reads a form in which nothing cancels."""
    a, b, c = rng.integers(1, 7), rng.integers(-3, 5), rng.integers(1, 5)
    left, right, difference = pick(
        rng,
        (f"cp.abs(x[0] - {a})", f"x[0] + {b}", f"cp.maximum({-a - b}, {a - b} - 2 * x[0])"),
        (f"cp.pos(x[0] - {a})", f"x[0] + {b}", f"cp.maximum({-a - b}, {-b} - x[0])"),
        (f"cp.maximum(x[0], {a})", f"x[0] + {c}", f"cp.maximum({-c}, {a - c} - x[0])"),
        (f"cp.square(x[0] - {a})", f"cp.square(x[0]) + {b}", f"{a * a - b} - {2 * a} * x[0]"),
        (f"x[0] * (x[0] + {c})", f"cp.square(x[0] + {a})", f"{c - 2 * a} * x[0] - {a * a}"),
        (f"cp.abs(x[0] - {a})", f"cp.abs(x[0]) + {b}", f"cp.minimum(cp.maximum({a} - 2 * x[0], {-a}), {a}) - {b}"),
    )
    relation = pick(rng, ">=", ">=", ">=", "<=")
    return Constraint(difference, relation, "0", typed=f"{left} {relation} {right}")


def like_terms(rng):
    gain = pick(rng, "x[0]", "x[0] / (x[0] + 1)", "x[0] - 1 / (x[0] + 1)", "cp.pos(x[0] - 1)", "-1 / (x[0] + 2)")
    lower = 0 if "/" in gain else pick(rng, 0, -INF)
    model = on_box(rng, [lower], [INF], "Maximize", gain, [_cancelling(rng)])
    return Case(model, grid(model))


def nearer_site(rng):
    """Nearer to a than to b: a half-plane, typed as two distances."""
    a = rng.integers(0, 4, 2)
    b = a + rng.choice([-1, 1, 2, 2, 3, 4], 2)
    distance = pick(
        rng, *["cp.sum_squares(x - {})", "cp.sum(cp.square(x - {}))"] * 4, "cp.norm(x - {})"
    )  # norms are slow
    typed = pick(rng, "{} <= {}", "{} - {} <= 0").format(distance.format("a"), distance.format("b"))
    half_plane = Constraint("2 * (b - a) @ x", "<=", "b @ b - a @ a", typed=typed)
    gain = pick(rng, "cp.sum(x)", "x[0] + 3 * x[1]", "cp.sum(x) / (cp.sum(x) + 1)", "cp.sum(x / (x + 1))")
    model = on_box(rng, [0, 0], [INF, INF], "Maximize", gain, [half_plane], data={"a": a, "b": b})
    return Case(model, grid(model))

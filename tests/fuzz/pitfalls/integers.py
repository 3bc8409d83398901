"""Integer models whose optimum is known, by dynamic programming or by enumeration."""

from itertools import product

import numpy as np

from ..model import Constraint
from .case import Case, on_box, pick

_MOST_UNITS = 3


def _best_plan(revenues, costs, budget):
    """One choice for each plant. Rows are plants, and columns are choices; the first choice costs nothing."""
    plans = {0: (0.0, ())}  # spend -> the most revenue, and its choices
    for gains, prices in zip(revenues, costs, strict=True):
        before, plans = plans, {}
        for (spend, (revenue, plan)), k in product(before.items(), range(len(gains))):
            if (total := spend + prices[k]) <= budget:
                plans[total] = max(plans.get(total, (-1.0, ())), (revenue + gains[k], (*plan, k)))
    return max(plans.values())[1]


def cobb_douglas(rng):
    """Plants share a budget for two whole inputs. There are enough of them that a plain search gives up."""
    n, share = int(rng.integers(6, 9)), pick(rng, 0.2, 0.3, 0.4, 0.7, 0.75)
    price, cost, budget = rng.integers(5, 15, n), rng.integers(2, 9, 2 * n), rng.integers(25, 60)
    form = pick(rng, "product", "cone")
    cap = rng.uniform(1, 3.4, n).round(1) if form == "product" else np.full(n, np.inf)
    u, v, t, rest = f"x[:{n}]", f"x[{n}:{2 * n}]", f"x[{2 * n}:]", round(1 - share, 2)
    made, limits = f"cp.multiply({u} ** {share}, {v} ** {rest})", [Constraint(f"cost @ x[:{2 * n}]", "<=", str(budget))]
    if form == "cone":
        limits.append(Constraint(t, "<=", f"{made} + 1e-12", typed=f"cp.PowCone3D({u}, {v}, {t}, {share})"))
    outputs = 0 if form == "product" else n
    model = on_box(
        rng, [0] * (2 * n + outputs), [_MOST_UNITS] * (2 * n) + [np.inf] * outputs, "Maximize",
        f"price @ {t}" if outputs else f"price @ cp.minimum(cap, {made})", limits,
        ["integer"] * (2 * n) + ["continuous"] * outputs,
        data={"price": price, "cost": cost, "cap": cap}, columns={"cap"},
    )  # fmt: skip

    p, q = np.array(list(product(range(_MOST_UNITS + 1), repeat=2))).T
    output = p**share * q**rest
    best = _best_plan(
        price[:, None] * np.minimum(cap[:, None], output), np.outer(cost[:n], p) + np.outer(cost[n:], q), budget
    )
    plans = np.c_[best, rng.integers(len(p), size=(n, 400)) * (rng.random((n, 400)) < 0.35)]
    return Case(model, np.vstack([p[plans], q[plans], output[plans][:outputs]]), is_exact=True)


def domain_edge(rng):
    """An argument is exactly zero at a whole number as typed, but need not be once it is multiplied out."""
    m, a, c = int(rng.integers(3, 50)), pick(rng, 1, 3, 10, 37, 100), pick(rng, 2, 3, 0.1, 0.7)
    b, n = a + pick(rng, 1, 1, 2, 5), pick(rng, 1, 2, 3)
    k = "cp.sum(x)"
    inside, first, last = pick(
        rng,
        (f"({m} - {k}) / {m}", 0, m),
        (f"1 - {k} / {m}", 0, m),
        (f"({k} - {a}) / {m}", a, a + 4),
        (f"1 - cp.square({k} / {m})", 0, m),
        (f"{c} * ({m} - {k})", 0, m),
        (f"{c} * ({k} - {a}) * ({b} - {k})", a, b),
        (f"({k} - {a}) * ({b} - {k}) / {m}", a, b),
    )
    root = pick(rng, "cp.sqrt({})", "cp.sqrt({})", "cp.power({}, 0.3)", "cp.power({}, 1.5)").format(inside)
    objective = pick(rng, f"{root} + {k}", f"{root} - 0.1 * {k}", f"({root} + 1) / ({k} + 4)", f"{k} / ({root} + 1)")
    lower, upper = [max(first - 3, 0)] + [0] * (n - 1), [last + pick(rng, 0, 0, 3)] + [1] * (n - 1)
    kinds = ["integer"] + ["boolean"] * (n - 1)
    if first == 0 and m < 13 and rng.random() < 0.6:
        lower, upper, kinds = [0] * m, [1] * m, ["boolean"] * m
    only_the_edge = [Constraint(k, ">=", str(last))] if rng.random() < 0.2 else []
    model = on_box(
        rng, lower, upper, pick(rng, "Minimize", "Maximize"), objective, only_the_edge, kinds, domains=[inside]
    )
    points = product(*(range(low, high + 1) for low, high in zip(lower, upper, strict=True)))
    return Case(model, np.array(list(points), float).T, is_exact=True)

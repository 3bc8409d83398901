"""What ten times the size costs in time and memory: one model for each exact rewrite, and for each kind of blocks."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxratio import RatioProblem

from .families import Model
from .harness import begin, command_line, row, table, times

# Each is convex once it is rewritten, for a and b between 0.2 and 2 and a constant c between 1 and 2.
TERMS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "revenue": lambda a, b, c: b - cp.multiply(a, 3 - cp.multiply(c, a)),
    "quadratic in pieces": lambda a, b, c: cp.square(a) - cp.multiply(a, b + c) + cp.square(b),
    "root of a quadratic": lambda a, b, c: cp.sqrt(cp.square(a) - cp.multiply(a, b) + cp.square(b) + c) - a / 2,
    "perspective": lambda a, b, c: a + b - cp.multiply(b, cp.log(1 + cp.multiply(4 * c, a) / b)),
    "entropy": lambda a, b, c: cp.multiply(a, cp.log(a / b)) + cp.multiply(c, b),
    "product of powers": lambda a, b, c: cp.multiply(a, cp.sqrt(a)) - cp.multiply(c, a) + b,
    "saturation": lambda a, b, c: a / 8 + b - cp.sqrt(a) / (cp.sqrt(a) + c),
    "log of a reciprocal": lambda a, b, c: cp.log(1 + c / a) + a + b,
    "reciprocal of a power": lambda a, b, c: c / a**3 + c / cp.exp(b) + a + b,
    "one denominator": lambda a, b, c: cp.multiply(a, a) / b + cp.square(a - c) / b + b,
    "difference of logs": lambda a, b, c: cp.log(a + c) - cp.log(a) + a + b,
    "product with a reciprocal": lambda a, b, c: cp.multiply(cp.square(a - c), cp.inv_pos(b)) + a + b,
    "squares over a square": lambda a, b, c: cp.square(c) / cp.square(a) + a + b,
    "quotient of quotients": lambda a, b, c: c / (a / (a + 1)) + a + b,
}


def pair(n: int) -> tuple[cp.Variable, cp.Variable, Any]:
    return cp.Variable(n, bounds=[0.2, 2]), cp.Variable(n, bounds=[0.2, 2]), np.linspace(1, 2, n)


def vectorised(term: Callable[..., Any], n: int) -> Model:
    return Model(cp.Minimize(cp.sum(term(*pair(n)))), [])


def looped(term: Callable[..., Any], n: int) -> Model:
    a, b, c = pair(n)
    return Model(cp.Minimize(sum(term(a[k], b[k], c[k]) for k in range(n))), [])


def constrained(term: Callable[..., Any], n: int) -> Model:
    cost = cp.Variable(n)
    return Model(cp.Minimize(cp.sum(cost)), [term(*pair(n)) <= cost])


def chain(n: int) -> Model:
    """One quadratic, with a tridiagonal matrix."""
    x = cp.Variable(n)
    return Model(cp.Minimize(3 * cp.sum_squares(x) - 2 * x[1:] @ x[:-1] - cp.sum(x)), [])


def market(n: int) -> Model:
    """Separable revenues, less the square of one long sum."""
    a, _, c = pair(n)
    return Model(cp.Maximize(a @ (5 - cp.multiply(c, a)) - cp.square(cp.sum(a)) / n), [])


def long_perspective(n: int) -> Model:
    p, band = cp.Variable(n, nonneg=True), cp.Variable(bounds=[0.2, 2])
    return Model(cp.Maximize(band * cp.sum(cp.log1p(cp.multiply(np.linspace(1, 2, n), p) / band))), [cp.sum(p) <= n])


def omega(n: int) -> Model:
    w = cp.Variable(5, nonneg=True)
    returns = np.random.default_rng(0).normal(0.3, 1, (n, 5)) @ w
    return Model(cp.Maximize(cp.sum(cp.pos(returns)) / cp.sum(cp.neg(returns))), [cp.sum(w) == 1])


def means(n: int) -> Model:
    a, b, c = pair(n)
    return Model(cp.Minimize(c @ a + cp.sum(b)), [cp.multiply(a, b) >= 1])


def phases(n: int) -> Model:
    """The least power that gives each user on a ring its SINR."""
    r, w = np.random.default_rng(0), cp.Variable((n, 2), complex=True)
    own, cross = r.normal(size=(2, n, 2)) + 1j * r.normal(size=(2, n, 2))
    signal, leak = (cp.square(cp.abs(cp.sum(cp.multiply(h, w), axis=1))) for h in (own, cross / 20))
    return Model(cp.Minimize(cp.sum_squares(w)), [signal >= 1 + leak[np.roll(np.arange(n), 1)]])


def efficiencies(n: int, budget: float | None = None, shares_total: bool = False) -> Model:
    p = cp.Variable(n, bounds=[0, 1])
    overhead = 0.2 + cp.sum(p) / n if shares_total else 0.2
    total = cp.sum(cp.log1p(cp.multiply(np.linspace(10, 200, n), p)) / (4 * p + overhead))
    return Model(cp.Maximize(total), [] if budget is None else [cp.sum(p) <= budget * n])


def shared_variable(n: int) -> Model:
    p, cooling = cp.Variable(n, bounds=[0, 1]), cp.Variable(bounds=[0.1, 1])
    rates = cp.log1p(cp.multiply(np.linspace(10, 200, n), p))
    return Model(cp.Maximize(cp.sum(rates / (4 * p + cooling)) + 5 * n * cp.log(cooling)), [])


def twins(n: int) -> Model:
    """Identical S-shaped response curves, with a budget that leaves one of them half served."""
    spend = cp.Variable(n, bounds=[0, 3])
    return Model(cp.Maximize(cp.sum(spend**2 / (spend**2 + 1))), [cp.sum(spend) <= n // 3 + 0.5])


def spheres(n: int) -> Model:
    """Each block has a power limit of its own."""
    x, c = cp.Variable((n, 2)), np.linspace(1, 2, n)
    gains = (cp.multiply(c, x[:, 0]) + x[:, 1] + 3) / (x[:, 0] + 3) + x[:, 0] / (x[:, 1] + 3)
    return Model(cp.Maximize(cp.sum(gains)), [cp.sum(cp.square(x), axis=1) <= 1])


# A maker of models, and the smaller of its two sizes.
MODELS: dict[str, tuple[Callable[[int], Model], int]] = {
    **{name: (partial(vectorised, term), 1000) for name, term in TERMS.items()},
    **{f"{name}, in a loop": (partial(looped, term), 200) for name, term in TERMS.items()},
    **{f"{name}, in constraints": (partial(constrained, term), 1000) for name, term in TERMS.items()},
    "chain": (chain, 1000),
    "market": (market, 1000),
    "long perspective": (long_perspective, 1000),
    "omega": (omega, 1000),
    "means": (means, 1000),
    "phases": (phases, 300),
    "free blocks": (efficiencies, 1000),
    "blocks with a budget": (partial(efficiencies, budget=0.005), 1000),
    "shared variable": (shared_variable, 100),
    "shared total": (partial(efficiencies, budget=0.005, shares_total=True), 300),
    "twins": (twins, 300),
    "spheres": (spheres, 100),
}


def seconds(model: Model, limit: float) -> tuple[str, float]:
    """The status, and the processor time from built expressions to the answer."""
    start = time.process_time()
    problem = RatioProblem(*model)
    problem.solve(method="global", time_limit=limit)
    return problem.status, time.process_time() - start


def megabytes(model: Model, limit: float) -> float:
    """The peak of what Python and NumPy allocate. Tracing is slow, so this is a run of its own."""
    tracemalloc.start()
    try:
        seconds(model, limit)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"by default, all of: {'; '.join(MODELS)}")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds per solve")
    parser.add_argument("--memory", action="store_true", help="also trace the memory")
    options = parser.parse_args()
    begin()
    table("Ten times the size", "Model", "Larger size", "Status", "Seconds", "Growth", "Peak MB", "Growth")
    for name in options.names or MODELS:
        make, size = MODELS[name]
        sizes = (10, 100) if options.quick else (size, 10 * size)
        seconds(make(10), options.limit)  # the first solve imports modules
        (_, small), (status, large) = (seconds(make(n), options.limit) for n in sizes)
        peaks = [megabytes(make(n), options.limit) for n in sizes] if options.memory else None
        memory = (peaks[1], times(peaks[1] / peaks[0])) if peaks else (None, None)
        row(name, f"{sizes[1]:,}", status, large, times(large / small), *memory)


if __name__ == "__main__":
    main()

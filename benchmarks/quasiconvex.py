"""Single ratios and max-min models: the default solve() beside CVXPY's bisection, solve(qcp=True).

Both tools get the same expressions, typed so that CVXPY's sign analysis accepts them as DQCP.
"""

import warnings
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

import cvxpy as cp
import numpy as np

from . import families
from .families import Model
from .harness import (
    Run,
    agreement,
    begin,
    command_line,
    median_run,
    precise,
    row,
    run_cvxpy,
    run_cvxratio,
    say,
    table,
    times,
)

GAP = 1e-4  # cvxratio's default


def linear_ratio(n: int, seed: int) -> Model:
    C, c, D, d, A, b = families.linear_data(n, 1, n // 2, seed)
    x = cp.Variable(n, nonneg=True)
    return Model(cp.Maximize((C[0] @ x + c[0]) / (D[0] @ x + d[0])), [A @ x <= b])


def sharpe_ratio(assets: int, seed: int) -> Model:
    r = np.random.default_rng(seed)
    returns, loadings = r.uniform(0.01, 0.1, assets), r.normal(0.05, 0.1, (5, assets))
    root = np.vstack([loadings, np.diag(r.uniform(0.1, 0.3, assets))])
    w = cp.Variable(assets, nonneg=True)
    return Model(cp.Maximize(returns @ w / cp.norm(root @ w)), [cp.sum(w) == 1])


def network_efficiency(links: int, seed: int) -> Model:
    gain, circuit, _, budget = families.efficiency_data(links, seed)
    p = cp.Variable(links, nonneg=True)
    rate = cp.sum(cp.log1p(cp.multiply(gain / families.NOISE_WATTS, p)))
    return Model(cp.Maximize(rate / (4 * cp.sum(p) + circuit.sum())), [cp.sum(p) <= budget])


def least_sinr(links: int, seed: int) -> Model:
    direct, cross, noise = families.interference_data(links, seed)
    p = cp.Variable(links, nonneg=True)
    return Model(cp.Maximize(cp.min(cp.multiply(direct, p) / (cross @ p + noise))), [p <= 1])


def greatest_linear_ratio(n: int, seed: int) -> Model:
    C, c, D, d, A, b = families.linear_data(n, n // 2, n // 2, seed)
    x = cp.Variable(n, nonneg=True)
    return Model(cp.Minimize(cp.max((C @ x + c) / (D @ x + d))), [A @ x <= b])


def greatest_pixel_error(views: int, seed: int) -> Model:
    R, d = families.triangulation_data(views, seed)
    X, depth = cp.Variable(3), cp.Variable(views, nonneg=True)
    errors = cp.norm(cp.vstack([R[:, k, :3] @ X + R[:, k, 3] for k in (0, 1)]), axis=0)
    return Model(cp.Minimize(cp.max(errors / depth)), [depth == d[:, :3] @ X + d[:, 3], depth >= families.LEAST_DEPTH])


LINEAR, CONIC = ("CLARABEL", "HIGHS"), ("CLARABEL",)
KINDS: list[tuple[str, Callable[[int, int], Model], tuple[int, int], tuple[str, ...]]] = [
    ("One linear ratio, {} variables", linear_ratio, (20, 200), LINEAR),
    ("Sharpe ratio, {} assets", sharpe_ratio, (20, 200), CONIC),
    ("Network energy efficiency, {} links", network_efficiency, (8, 64), CONIC),
    ("Max-min SINR, {} links", least_sinr, (8, 32), LINEAR),
    ("Min-max of linear ratios, {} variables", greatest_linear_ratio, (20, 100), LINEAR),
    ("Min-max pixel error, {} views", greatest_pixel_error, (3, 10), CONIC),
]


def timed(tool: Callable[..., Run], build: Callable[[], Model], **options: Any) -> Run:
    return median_run(lambda: tool(build(), **options))


def matches(ours: Run, peer: Run) -> bool:
    return agreement(ours.value, peer.value, 2 * GAP) == "agree"


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    begin()
    warnings.filterwarnings("ignore", "Solver failed")  # bisection carries on, and its value is checked below
    for solver in LINEAR:
        run_cvxpy(linear_ratio(4, 0), qcp=True, solver=solver)
    run_cvxratio(linear_ratio(4, 0))
    table(
        "Single ratios and max-min models",
        *("Model", "cvxratio, s", "Solves", "Status", "Value"),
        *("qcp=True, s", "Speed-up", "Values", "Tuned qcp=True, s", "Speed-up", "Values"),
    )
    speed_ups: dict[str, list[float]] = {"qcp=True": [], "tuned qcp=True": []}
    for name, model, sizes, solvers in KINDS:
        for size in sizes[: 1 if arguments.quick else None]:
            build = partial(model, size, arguments.seed)
            ours = timed(run_cvxratio, build)
            plain = timed(run_cvxpy, build, qcp=True)
            tuned = [timed(run_cvxpy, build, qcp=True, solver=solver, eps=GAP * abs(ours.value)) for solver in solvers]
            best = min(tuned, key=lambda run: (not matches(ours, run), run.seconds))
            cells: list[object] = []
            for factors, peer in zip(speed_ups.values(), (plain, best), strict=True):
                if matches(ours, peer):
                    factors.append(peer.seconds / ours.seconds)
                    cells += [peer.seconds, times(factors[-1]), "agree"]
                else:
                    cells += [peer.seconds, None, f"DIFFER: {peer.status}, {precise(peer.value)}"]
            row(name.format(size), ours.seconds, ours.solves, ours.status, precise(ours.value), *cells)
    say(f"Tuned bisection uses the faster solver, and stops at cvxratio's relative gap of {GAP:g}, not at 1e-6.")
    for peer_name, factors in speed_ups.items():
        say(
            f"Over the {len(factors)} models on which {peer_name} agrees, the speed-up has a geometric mean of "
            f"{times(geometric_mean(factors))} and is at least {times(min(factors))}."
        )


if __name__ == "__main__":
    main()

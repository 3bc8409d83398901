"""`solve_many` with stack=True, beside stack=False and beside a loop over SciPy's least squares."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import least_squares

from cvxratio import RatioProblem, solve_many

from . import datasets, families
from .families import LEAST_DEPTH, Array
from .harness import begin, command_line, row, table, times

Batch = tuple[RatioProblem, list[dict[cp.Parameter, Any]]]
UNSTACKED = 100  # cases; stack=False is timed on so many


def triangulation(tracks: list[tuple[Array, Array]]) -> Batch:
    """Each track is (R, d), with as many views as the first. View i has the error R[i] @ [X, 1] / (d[i] @ [X, 1])."""
    views = len(tracks[0][1])
    rows, X = cp.Parameter((3 * views, 4)), cp.Variable(3)
    u, v, depth = (rows[k * views : (k + 1) * views] @ cp.hstack([X, 1]) for k in range(3))
    problem = RatioProblem(cp.Minimize(cp.sum_squares(u / depth) + cp.sum_squares(v / depth)), [depth >= LEAST_DEPTH])
    return problem, [{rows: np.vstack([R[:, 0], R[:, 1], d])} for R, d in tracks]


def efficiency(count: int, seed: int, links: int = 4) -> Batch:
    """Bits per joule on a few links that share a budget, over Rayleigh fading."""
    gain, p = cp.Parameter(links, nonneg=True), cp.Variable(links, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(gain, p)) / (4 * p + 0.2))), [cp.sum(p) <= 0.1])
    return problem, [{gain: each} for each in np.random.default_rng(seed).exponential(100, (count, links))]


def sum_rate(count: int, seed: int, links: int = 4) -> Batch:
    direct, cross, p = cp.Parameter(links, nonneg=True), cp.Parameter((links, links), nonneg=True), cp.Variable(links)
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(direct, p) / (cross @ p + 0.1)))), [p >= 0, p <= 1])
    draws = np.random.default_rng(seed).exponential(size=(count, links, links))
    return problem, [{direct: G.diagonal(), cross: 0.1 * (G - np.diag(G.diagonal()))} for G in draws]


def random_tracks(count: int, seed: int) -> Batch:
    return triangulation([families.triangulation_data(5, seed + k) for k in range(count)])


def timed(batches: Iterable[Batch], most: int | None = None, **options: Any) -> tuple[float, Array, Array]:
    """The milliseconds for each case, the values and the statuses. Compiling counts."""
    start = time.perf_counter()
    results = [result for problem, cases in batches for result in solve_many(problem, cases[:most], **options)]
    milliseconds = 1e3 * (time.perf_counter() - start) / len(results)
    return milliseconds, np.array([it.value for it in results]), np.array([it.status for it in results])


def by_scipy(R: Array, d: Array) -> float:
    """From the linear estimate, with the Jacobian by hand."""
    flat = R.reshape(-1, 4)

    def errors(X: Array) -> Array:
        return (R @ np.append(X, 1) / (d @ np.append(X, 1))[:, None]).ravel()

    def jacobian(X: Array) -> Array:
        depth = (d @ np.append(X, 1)).repeat(2)[:, None]
        return (flat[:, :3] - errors(X)[:, None] * d[:, :3].repeat(2, axis=0)) / depth

    return 2 * least_squares(errors, np.linalg.lstsq(flat[:, :3], -flat[:, 3])[0], jacobian).cost


def families_table(count: int, seed: int) -> None:
    columns = "Model", "Method", "Stacked, ms", "One by one, ms", "Speed-up", "Same value", "Same status"
    table(f"{count} cases", *columns)
    makers: dict[str, Callable[[int, int], Batch]] = {
        "Triangulation, 5 views": random_tracks,
        "Energy efficiency, 4 links": efficiency,
        "Sum rate, 4 links": sum_rate,
    }
    for name, make in makers.items():
        for method in ["MN", "auto"] if make is random_tracks else ["MN"]:
            stacked, values, statuses = timed([make(count, seed)], method=method, stack=True)
            plain, theirs, their_statuses = timed([make(count, seed)], UNSTACKED, method=method)
            same = np.isclose(values[:UNSTACKED], theirs, rtol=1e-5), statuses[:UNSTACKED] == their_statuses
            row(name, method, stacked, plain, times(plain / stacked), *(f"{it.sum()} of {len(it)}" for it in same))


def house_table(folder: Path) -> None:
    table("Model House", "Tracks", "Method", "Stacked, ms", "SciPy, ms", "Speed-up", "Largest excess", "Proved")
    tracks = sorted(((R, d) for R, d, *_ in datasets.house_tracks(folder / "house")), key=lambda track: len(track[1]))
    groups = [[track for track in tracks if len(track[1]) == views] for views in sorted({len(d) for _, d in tracks})]
    for method in ("MN", "auto"):
        stacked, values, statuses = timed(list(map(triangulation, groups)), method=method, stack=True)
        start, theirs = time.perf_counter(), np.array([by_scipy(*track) for track in tracks])
        loop = 1e3 * (time.perf_counter() - start) / len(tracks)
        row(
            len(tracks),
            method,
            stacked,
            loop,
            times(loop / stacked),
            f"{(values / theirs - 1).max():.1e}",
            (statuses == "optimal").sum(),
        )


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--data", type=Path, help="a folder that holds house/, as for benchmarks.real_data")
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    begin("scipy")
    timed([efficiency(5, 0)], method="MN", stack=True)
    families_table(20 if options.quick else 1000, options.seed)
    if options.data:
        house_table(options.data)


if __name__ == "__main__":
    main()

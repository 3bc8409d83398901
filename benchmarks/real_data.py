"""Batches on real data: triangulation, camera resectioning, mesh smoothing, and the speed-up with two workers.

DATA_FOLDER holds house/ (Oxford's Model House), libmv/problem_01.bin (Ceres) and mesh/shashkov.vtk (Mesquite).
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import count, cycle, islice
from pathlib import Path
from statistics import mean, median
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import least_squares

from cvxratio import RatioProblem, Result, solve_many

from . import datasets, families
from .datasets import Mesh, Reprojection
from .families import Array, Data, Model
from .harness import begin, command_line, percent, row, say, table, times

Builder = Callable[[list[cp.Parameter]], Model]

PARTS = ("house", "libmv", "mesh", "workers")
LEAST_RELATIVE_DEPTH = 0.01
LEAST_BATCH_SECONDS = 30.0


def batch(build: Builder, data: Sequence[Data], **options: Any) -> tuple[list[Result], list[Array | None]]:
    """One `solve_many` for each size of problem. Returns the results and the points, in the order of `data`."""
    by_shapes = defaultdict(list)
    for index, arrays in enumerate(data):
        by_shapes[tuple(array.shape for array in arrays)].append(index)
    results, points = {}, {}
    for shapes, indices in by_shapes.items():
        parameters = [cp.Parameter(shape) for shape in shapes]
        problem = RatioProblem(*build(parameters))
        (x,) = problem.variables()
        cases = (dict(zip(parameters, data[index], strict=True)) for index in indices)
        for index, result in zip(indices, solve_many(problem, cases, **options), strict=True):
            if isinstance(result.error, KeyboardInterrupt):
                raise result.error
            results[index], points[index] = result, result[x]
    return [results[index] for index in range(len(data))], [points[index] for index in range(len(data))]


def proved(results: Sequence[Result]) -> str:
    statuses = Counter(result.status for result in results)
    share = percent(statuses.pop("optimal", 0) / len(results))
    return ", ".join([str(share), *(f"{number} {status}" for status, number in statuses.items())])


def reprojection_model(least_depth: float) -> Builder:
    """The squared error, written as convex over affine. Rows 2i and 2i + 1 of R belong to observation i."""

    def build(parameters: list[cp.Parameter]) -> Model:
        R, d = parameters
        x = cp.hstack([cp.Variable(d.shape[1] - 1), 1])
        errors, depth = R @ x, d @ x
        terms = [cp.quad_over_lin(errors[2 * i : 2 * i + 2], depth[i]) / depth[i] for i in range(d.shape[0])]
        return Model(cp.Minimize(sum(terms)), [depth >= least_depth])

    return build


def reprojection_data(each: Reprojection) -> Data:
    return each.R.reshape(-1, each.R.shape[-1]), each.d


def scipy_cost(each: Reprojection) -> float:
    """By least squares, from the data set's own estimate."""

    def errors(x: Array) -> Array:
        return (each.R @ np.r_[x, 1] / (each.d @ np.r_[x, 1])[:, None]).ravel()

    return 2 * least_squares(errors, each.estimate, xtol=1e-14, ftol=1e-14).cost


def reprojections(title: str, problems: list[Reprojection], least_depth: float) -> None:
    sizes = [len(each.d) for each in problems]
    table(
        f"{title}: {len(problems)} problems, {len(problems[0].estimate)} unknowns, {min(sizes)} to {max(sizes)} ratios",
        *("Method", "Proved optimal", "Mean ms", "Median ms", "Most ms", "RMS error, pixels"),
        *("Worse than SciPy", "Better than SciPy", "False bounds"),
    )
    costs = np.array([scipy_cost(each) for each in problems])
    for method in ("MN", "auto"):
        results, _ = batch(reprojection_model(least_depth), list(map(reprojection_data, problems)), method=method)
        values = np.array([math.inf if result.value is None else result.value for result in results])
        bounds = np.array([-math.inf if result.bound is None else result.bound for result in results])
        milliseconds = [1e3 * result.time for result in results]
        row(
            *(method, proved(results), mean(milliseconds), median(milliseconds), max(milliseconds)),
            math.sqrt(values.sum() / sum(sizes)),
            *(np.sum(values > costs * (1 + 1e-4)), np.sum(values < costs * (1 - 1e-4)), np.sum(bounds > costs)),
        )
    say("cvxratio gets no start, and compiling is timed. SciPy's least squares starts at the data set's own estimate.")


def inverse_mean_ratios(mesh: Mesh) -> Array:
    """1 for an equilateral triangle, and infinite for a flat or inverted one."""
    corners = mesh.points[mesh.triangles]
    edges = np.roll(corners, -1, axis=1) - corners
    areas = np.linalg.det(edges[:, :2]) / 2
    return np.where(areas > 0, np.square(edges).sum(axis=(1, 2)) / (4 * np.sqrt(3) * areas), np.inf)


def rings(mesh: Mesh) -> dict[int, Any]:
    """For each free vertex, the opposite edge of each of its triangles."""
    found = defaultdict(list)
    for shift in range(3):
        for vertex, *edge in np.roll(mesh.triangles, shift, axis=1).tolist():
            found[vertex].append(edge)
    return {vertex: np.array(found[vertex]) for vertex in sorted(found) if not mesh.fixed[vertex]}


def independent_sets(ring_of: dict[int, Any]) -> list[list[int]]:
    """Vertices that share no triangle can move in one batch, with the same outcome as one after another."""
    color_of: dict[int, int] = {}
    for vertex, ring in ring_of.items():
        taken = {color_of.get(neighbor) for neighbor in ring.ravel()}
        color_of[vertex] = next(color for color in count() if color not in taken)
    return [[vertex for vertex in color_of if color_of[vertex] == color] for color in sorted(set(color_of.values()))]


def vertex_data(ends: Array) -> Data:
    """As `families.vertex_data`, from the two ends of each opposite edge."""
    first, edges = ends[:, 0], ends[:, 1] - ends[:, 0]
    normals = np.sqrt(3) * np.c_[-edges[:, 1], edges[:, 0]]
    return first + edges / 2, 0.75 * np.square(edges).sum(axis=1), normals, -(normals * first).sum(axis=1)


def vertex_model(parameters: list[cp.Parameter]) -> Model:
    """The unknown is the vertex's move, and starts at zero."""
    middles, spreads, normals, offsets = parameters
    move = cp.Variable(2, value=np.zeros(2))
    edges = cp.square(move[0] - middles[:, 0]) + cp.square(move[1] - middles[:, 1]) + spreads
    areas = normals @ move + offsets
    return Model(cp.Minimize(cp.sum(edges / areas)), [areas >= 0])


def smoothing(mesh: Mesh, sweeps: int, stride: int) -> None:
    def quality() -> tuple[str, str]:
        ratios = inverse_mean_ratios(mesh)
        return f"{ratios.mean():.4f}", f"{ratios.max():.4f}"

    ring_of = dict(islice(rings(mesh).items(), 0, None, stride))
    table(
        f"Smoothing shashkov.vtk: {len(mesh.triangles)} triangles, {len(ring_of)} vertices moved",
        *("Sweep", "Mean inverse mean ratio", "Worst", "Proved optimal", "ms per vertex"),
    )
    row("before", *quality(), None, None)
    for sweep in range(1, sweeps + 1):
        start, results = time.perf_counter(), []
        for vertices in independent_sets(ring_of):
            data = [vertex_data(mesh.points[ring_of[vertex]] - mesh.points[vertex]) for vertex in vertices]
            solved, moves = batch(vertex_model, data)
            results += solved
            for vertex, move in zip(vertices, moves, strict=True):
                mesh.points[vertex] += 0 if move is None else move
        row(sweep, *quality(), proved(results), 1e3 * (time.perf_counter() - start) / len(results))
    say("1 is an equilateral triangle. A proof is of one vertex's best place while its neighbours stay where they are.")


def speed_up(tracks: list[Reprojection], least_seconds: float) -> None:
    views = max(len(track.d) for track in tracks)
    longest = [reprojection_data(track) for track in tracks if len(track.d) == views]

    def timed(size: int, n_jobs: int) -> tuple[float, list[Any]]:
        start = time.perf_counter()
        data = list(islice(cycle(longest), size))
        results, points = batch(reprojection_model(families.LEAST_DEPTH), data, n_jobs=n_jobs)
        answers = [(each.status, each.value, each.bound) for each in results]
        return time.perf_counter() - start, answers + [None if point is None else point.tobytes() for point in points]

    size = len(longest)
    seconds, answers = timed(size, 1)
    while seconds < least_seconds:
        size = math.ceil(1.2 * size * least_seconds / seconds)
        seconds, answers = timed(size, 1)
    table(f"{size} triangulations from {views} views", "Workers", "Seconds", "Speed-up", "Results")
    row(1, seconds, None, None)
    shared_seconds, shared_answers = timed(size, 2)
    row(2, shared_seconds, times(seconds / shared_seconds), "bitwise equal" if shared_answers == answers else "DIFFER")
    say("The House tracks with the most views, repeated. Starting the workers is timed.")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("folder", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--sweeps", type=int, default=3, help="over the mesh")
    arguments = parser.parse_args()
    folder, quick, parts = arguments.folder, arguments.quick, arguments.only
    house, libmv, mesh = folder / "house", folder / "libmv" / "problem_01.bin", folder / "mesh" / "shashkov.vtk"
    for part, path in zip(PARTS, (house, libmv, mesh, house), strict=True):
        if part in parts and not path.exists():
            parser.error(f"{path} does not exist")
    stride = 100 if quick else 1
    begin("joblib")
    if "house" in parts:
        reprojections("Triangulation, Model House", datasets.house_tracks(house)[::stride], families.LEAST_DEPTH)
    if "libmv" in parts:
        reprojections("Resectioning, libmv", datasets.libmv_cameras(libmv)[::stride], LEAST_RELATIVE_DEPTH)
    if "mesh" in parts:
        smoothing(datasets.mesquite_mesh(mesh), 1 if quick else arguments.sweeps, stride)
    if "workers" in parts:
        speed_up(datasets.house_tracks(house)[:: 20 if quick else 1], 0 if quick else LEAST_BATCH_SECONDS)


if __name__ == "__main__":
    main()

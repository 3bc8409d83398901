"""Small models solved again and again with new Parameter values: method="MN" beside a hand-written CVXPY loop."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import mean, median

import cvxpy as cp

from cvxratio import RatioProblem

from . import families
from .families import Data, Model
from .hand_loops import HandLoop, TriangulationLoop, VertexLoop
from .harness import agreement, begin, command_line, percent, row, say, table, times
from .isolation import resident_megabytes

VIEWS, TRIANGLES = 10, 6


class Reused:
    """One RatioProblem, with a Parameter for each array of a case."""

    def __init__(self, model: Callable[[list[cp.Parameter]], Model], example: Data) -> None:
        # A stack of matrices becomes one tall matrix: CVXPY takes long to set many small Parameters.
        self.parameters = [
            cp.Parameter(a.shape if a.ndim < 3 else (a.size // a.shape[-1], a.shape[-1])) for a in example
        ]
        self.problem = RatioProblem(*model(self.parameters))

    def solve(self, data: Data) -> float | None:
        for parameter, array in zip(self.parameters, data, strict=True):
            parameter.value = array.reshape(parameter.shape)
        return self.problem.solve(method="MN", warm_start=False)


def convex_over_affine(parameters: list[cp.Parameter]) -> Model:
    R, d = parameters
    return families.triangulation_model(([R[2 * i : 2 * i + 2] for i in range(VIEWS)], d))


def squared_ratios(parameters: list[cp.Parameter]) -> Model:
    R, d = parameters
    point = cp.hstack([cp.Variable(3), 1])
    errors, depth = R @ point, d @ point
    cost = cp.sum_squares(errors[::2] / depth) + cp.sum_squares(errors[1::2] / depth)
    return Model(cp.Minimize(cost), [depth >= families.LEAST_DEPTH])


@dataclass(frozen=True)
class Workload:
    name: str
    case: Callable[[int], Data]
    model: Callable[[list[cp.Parameter]], Model]
    hand_loop: Callable[[], HandLoop]


_SCENE, _SCENE_LOOP = partial(families.triangulation_data, VIEWS), partial(TriangulationLoop, VIEWS)
WORKLOADS = [
    Workload(f"Triangulation, {VIEWS} views, convex over affine", _SCENE, convex_over_affine, _SCENE_LOOP),
    Workload(f"Triangulation, {VIEWS} views, squared ratios", _SCENE, squared_ratios, _SCENE_LOOP),
    Workload(
        f"Mesh vertex, {TRIANGLES} triangles",
        partial(families.vertex_data, TRIANGLES),
        families.vertex_model,
        partial(VertexLoop, TRIANGLES),
    ),
]


def timed(solve: Callable[[Data], float | None], data: Data) -> tuple[float, float | None]:
    start = time.perf_counter()
    value = solve(data)
    return time.perf_counter() - start, value


def speed(seeds: range) -> None:
    table(
        f"Median time per case, over {len(seeds)} cases",
        *("Model", "cvxratio, ms", "By hand, ms", "Speed-up", "Solves, cvxratio", "Solves, by hand"),
        *("cvxratio's time outside the solver", "Values"),
    )
    for workload in WORKLOADS:
        first = workload.case(seeds.stop)
        ours, hand = Reused(workload.model, first), workload.hand_loop()
        ours.solve(first)
        hand.solve(first)
        hand.solves = 0
        our_times, hand_times, stats, differing = [], [], [], 0
        for data in map(workload.case, seeds):
            (our_time, our_value), (hand_time, hand_value) = timed(ours.solve, data), timed(hand.solve, data)
            our_times.append(our_time)
            hand_times.append(hand_time)
            stats.append(ours.problem.solver_stats.extra_stats)
            differing += agreement(our_value, hand_value, 1e-5) != "agree"
        our_time, hand_time = median(our_times), median(hand_times)
        row(
            *(workload.name, 1e3 * our_time, 1e3 * hand_time, times(hand_time / our_time)),
            *(mean(each["solves"] for each in stats), hand.solves / len(seeds)),
            percent(1 - sum(each["solver_time"] for each in stats) / sum(our_times)),
            f"{differing} DIFFER" if differing else "agree",
        )
    say("Setting the Parameters is timed. The first solve, which compiles, is not. Neither tool is given a start.")


def memory(count: int) -> None:
    marks = [count // 100, count // 10, count // 2, count]
    table("Resident MB after so many re-solves", "Model", *(f"{mark:,}" for mark in marks), "Growth")
    for workload in (WORKLOADS[0], WORKLOADS[-1]):
        ours, sizes = Reused(workload.model, workload.case(0)), []
        for done in range(1, count + 1):
            ours.solve(workload.case(done))
            if done in marks:
                gc.collect()
                sizes.append(resident_megabytes())
        row(workload.name, *(f"{size:.1f}" for size in sizes), f"{sizes[-1] - sizes[0]:+.1f}")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--seed", type=int, default=100, help="the first seed")
    parser.add_argument("--memory", action="store_true", help="also follow the memory over 10,000 re-solves")
    arguments = parser.parse_args()
    begin()
    speed(range(arguments.seed, arguments.seed + (5 if arguments.quick else arguments.cases)))
    if arguments.memory:
        memory(100 if arguments.quick else 10_000)


if __name__ == "__main__":
    main()

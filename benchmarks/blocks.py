"""Proofs of models that fall into blocks: beside SCIP, and as the number of blocks grows."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import budgets, datasets, instances
from .harness import begin, command_line, percent, row, table, times
from .instances import Instance
from .proofs import compare

FAMILIES: dict[str, tuple[Callable[[int, int], Instance], int]] = {
    "subcarriers": (budgets.subcarriers, 1000),
    "offloading": (budgets.offloading, 100),
    "advertising": (budgets.advertising, 100),
    "regions": (budgets.regions, 40),
    "efficiency": (instances.efficiency, 100),
}


def megabytes(instance: Instance, limit: float) -> float:
    """The peak of what Python and NumPy allocate. Tracing is slow, so this is a run of its own."""
    tracemalloc.start()
    try:
        instance.by_cvxratio(limit)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth(make: Callable[[int, int], Instance], sizes: list[int], seed: int, limit: float, memory: bool) -> None:
    table(f"Growth, with a limit of {limit:g} s", "Family", "Size", "Status", "Gap", "Seconds", "Growth", "Peak MB")
    before = None
    for size in sizes:
        instance = make(size, seed)
        run = instance.by_cvxratio(limit)
        peak = megabytes(instance, limit) if memory else None
        factor = times(run.seconds / before) if before else None
        row(instance.family, instance.size, run.status, percent(run.gap), run.seconds, factor, peak)
        before = run.seconds


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--limit", type=float, default=60.0, help="seconds per solve")
    parser.add_argument("--data", type=Path, help="a folder that holds house/, as for benchmarks.real_data")
    parser.add_argument("--grow", choices=FAMILIES, help="solve this family at each of --sizes, without SCIP")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--memory", action="store_true", help="with --grow, also trace the memory")
    options = parser.parse_args()
    begin("pyscipopt")
    instances.warm_up()
    if options.grow:
        growth(FAMILIES[options.grow][0], options.sizes, options.seed, options.limit, options.memory)
        return
    makers: list[Callable[[int], Instance]] = [
        partial(make, 6 if options.quick else size) for make, size in FAMILIES.values()
    ]
    if options.data:
        tracks = tuple((R, d) for R, d, _ in datasets.house_tracks(options.data / "house"))
        makers.append(lambda _: budgets.scene(tracks[: 3 if options.quick else None]))
    compare("Blocks", makers, [options.seed], 2.0 if options.quick else options.limit)


if __name__ == "__main__":
    main()

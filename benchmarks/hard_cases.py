"""The edge of what can be proved: two hard sums beside SCIP, the largest size per family, assortments and sum rates.

With no flag, only the two hard sums run.
"""

from collections.abc import Callable, Sequence
from functools import partial

from . import instances
from .harness import begin, command_line, percent, precise, row, say, table
from .instances import Instance
from .proofs import compare, summarise

# Each family with the numbers of ratios to try.
LADDERS: list[tuple[Callable[[int, int], Instance], Sequence[int]]] = [
    (lambda N, seed: instances.linear("min", 20, N, 10, seed), (5, 10, 15, 20, 30, 50, 100)),
    (lambda N, seed: instances.linear("max", 20, N, 10, seed), (10, 20, 50, 100, 200, 500)),
    (partial(instances.quadratic, 10), (10, 20, 50, 100, 200, 500)),
    (instances.efficiency, (10, 20, 50, 100, 200, 500)),
    (instances.sum_rate, (4, 6, 8, 10, 12, 15, 20)),
    (instances.triangulation, (10, 30, 100, 300, 1000)),
]


def hard_sums(limit: float) -> None:
    table(
        f"Two hard sums of linear ratios, minimised for {limit:g} s",
        *("Size", "Tool", "Seconds", "Status", "Value", "Bound", "Gap", "Values and bounds"),
    )
    for instance in (instances.linear("min", 50, 10, 20, 1, 0.5), instances.linear("min", 10, 30, 10, 1)):
        ours = instance.by_cvxratio(limit)
        formulation, _ = instance.by_best_scip(limit / 12)
        scip = instance.by_scip(formulation, limit)
        verdict = instance.verdict(ours, scip)
        for tool, run in (("cvxratio", ours), (f"SCIP, {formulation}", scip)):
            row(
                instance.size,
                tool,
                run.seconds,
                run.status,
                precise(run.value),
                precise(run.bound),
                percent(run.gap),
                verdict,
            )
    say(f"SCIP got the formulation that had the least gap after a trial of {limit / 12:.2g} s.")


def largest_sizes(seed: int, limit: float, rungs: int | None) -> None:
    table(
        f"The largest size that cvxratio proved in {limit:g} s, on seed {seed}",
        *("Family", "Largest proved", "Seconds", "First not proved", "Its gap"),
    )
    for make, ladder in LADDERS:
        proved, failed = (None, None), ("none of those tried", None)
        for N in ladder[:rungs]:
            instance = make(N, seed)
            run = instance.by_cvxratio(limit)
            if not run.proved:
                failed = instance.size, percent(run.gap)
                break
            proved = instance.size, run.seconds
        row(instance.family, *proved, *failed)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--sums", action="store_true", help="the two hard sums")
    parser.add_argument("--ladder", action="store_true", help="raise the number of ratios until a proof fails")
    parser.add_argument("--assortment", action="store_true", help="50 products and 5 segments, beside SCIP")
    parser.add_argument("--sum-rate", action="store_true", help="4, 6 and 8 interfering links, beside SCIP")
    parser.add_argument("--limit", type=float, help="seconds per solve (default: 60, and 10 for the last two)")
    parser.add_argument("--seeds", type=int, nargs="+", help="default: 100 101 102; the ladder takes the first")
    arguments = parser.parse_args()
    quick = arguments.quick
    seeds, limit = arguments.seeds or ([0] if quick else [100, 101, 102]), arguments.limit or (1.0 if quick else None)
    begin("pyscipopt")
    instances.warm_up()
    if arguments.sums or not (arguments.ladder or arguments.assortment or arguments.sum_rate):
        hard_sums(limit or 60)
    if arguments.ladder:
        largest_sizes(seeds[0], limit or 60, 1 if quick else None)
    if arguments.assortment:
        make = partial(instances.assortment, *((10, 3) if quick else (50, 5)))
        summarise(compare("Assortment planning", [make], seeds, limit or 10), limit or 10)
    if arguments.sum_rate:
        makers = [partial(instances.sum_rate, links) for links in ((2,) if quick else (4, 6, 8))]
        summarise(compare("Sum rate under interference", makers, seeds, limit or 10), limit or 10)


if __name__ == "__main__":
    main()

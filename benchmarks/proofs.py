"""Time to prove the optimum within a gap of 1e-4: method="global" beside the best of SCIP's formulations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure

from . import instances
from .harness import Run, begin, command_line, median_run, percent, precise, row, say, table, times
from .instances import Instance

Maker = Callable[[int], Instance]

SUITE: list[Maker] = [
    *(
        partial(instances.linear, sense, n, N, m)
        for sense in ("min", "max")
        for n, N, m in ((20, 10, 10), (100, 5, 20), (1000, 3, 20))
    ),
    *(partial(instances.quadratic, n, N) for n in (10, 50) for N in (5, 10)),
    *(partial(instances.efficiency, links) for links in (4, 10)),
    *(partial(instances.triangulation, views) for views in (3, 10)),
]
QUICK_SUITE: list[Maker] = [
    partial(instances.linear, "min", 10, 3, 5),
    partial(instances.linear, "max", 10, 3, 5),
    partial(instances.quadratic, 10, 2),
    partial(instances.efficiency, 3),
    partial(instances.triangulation, 3),
]


@dataclass(frozen=True)
class Match:
    family: str
    ours: Run
    scip: Run
    verdict: str


def charged(run: Run, limit: float) -> float:
    return min(run.seconds, limit) if run.proved else limit


def compare(title: str, makers: Iterable[Maker], seeds: list[int], limit: float) -> list[Match]:
    table(
        f"{title}; a run that ends without a proof counts as the limit, {limit:g} s",
        *("Family", "Size", "Seed", "cvxratio, s", "SCIP, s", "Formulation", "Speed-up", "Value", "Values and bounds"),
    )
    matches = []
    for make in makers:
        for seed in seeds:
            instance = make(seed)
            ours = median_run(partial(instance.by_cvxratio, limit))
            formulation, scip = instance.by_best_scip(limit)
            if scip.proved and scip.seconds < 1:
                scip = median_run(partial(instance.by_scip, formulation, limit))
            verdict = instance.verdict(ours, scip)
            cells = (
                _time_cell(ours),
                _time_cell(scip),
                formulation,
                times(charged(scip, limit) / charged(ours, limit)),
            )
            row(instance.family, instance.size, seed, *cells, precise(ours.value), verdict)
            matches.append(Match(instance.family, ours, scip, verdict))
    return matches


def summarise(matches: list[Match], limit: float) -> None:
    table(
        f"Geometric means; a time-out counts as {limit:g} s",
        *("Family", "Problems", "cvxratio, s", "SCIP, s", "Speed-up", "cvxratio unproved", "SCIP unproved"),
    )
    groups = {match.family: [m for m in matches if m.family == match.family] for match in matches}
    for family, group in (groups | {"All": matches}).items():
        sides = [m.ours for m in group], [m.scip for m in group]
        ours, scip = (geometric_mean(charged(run, limit) for run in runs) for runs in sides)
        row(
            family, len(group), ours, scip, times(scip / ours), *(sum(not run.proved for run in runs) for runs in sides)
        )
    agree, consistent = (sum(match.verdict == word for match in matches) for word in ("agree", "consistent"))
    say(
        f"Both tools proved the same value on {agree} problems. On {consistent} more, at least one had no proof and "
        f"neither bound cut off the other's point. They conflict on {len(matches) - agree - consistent}."
    )


def draw_profile(matches: list[Match], path: Path) -> None:
    """A performance profile, after Dolan and Moré. A problem that a tool did not prove never counts for it."""
    seconds = np.array([[run.seconds if run.proved else np.inf for run in (m.ours, m.scip)] for m in matches])
    factors = [np.sort(own[np.isfinite(own)] / seconds.min(axis=1)[np.isfinite(own)]) for own in seconds.T]
    end = 2 * max(each.max(initial=1.0) for each in factors)
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, each in zip(("cvxratio", "SCIP"), factors, strict=True):
        steps = np.r_[1.0, each, end]
        axes.step(steps, 100 * np.searchsorted(each, steps, side="right") / len(matches), where="post", label=name)
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 102), title=f"Time to a proof, on {len(matches)} problems")
    axes.set(xlabel="Time allowed, as a multiple of the faster tool's", ylabel="Problems proved (%)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def _time_cell(run: Run) -> float | str:
    return run.seconds if run.proved else f"{run.status}, gap {percent(run.gap) or 'unknown'}"


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", help="default: 100 101 102, which are kept out of tuning")
    parser.add_argument("--limit", type=float, help="seconds per solve (default: 10)")
    parser.add_argument("--profile", type=Path, help="write a performance profile to this PNG file")
    arguments = parser.parse_args()
    suite, seeds, limit = (QUICK_SUITE, [0], 2.0) if arguments.quick else (SUITE, [100, 101, 102], 10.0)
    seeds, limit = arguments.seeds or seeds, arguments.limit or limit
    begin("pyscipopt")
    instances.warm_up()
    matches = compare("Proofs", suite, seeds, limit)
    summarise(matches, limit)
    if arguments.profile:
        draw_profile(matches, arguments.profile)


if __name__ == "__main__":
    main()

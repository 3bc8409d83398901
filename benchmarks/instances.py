"""A problem that both cvxratio and SCIP can be asked to prove, and the comparison of their answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
import pyscipopt as scip

from . import families, scip_models
from .families import Data, Model
from .harness import Run, agreement, run_cvxratio

GAP = 1e-4
# Either tool's point may break a constraint within its tolerance, and so pass a true bound by a little.
_BOUND_SLACK = 1e-5


@dataclass(frozen=True)
class Instance:
    family: str
    size: str
    data: Data
    model: Callable[[Data], Model]
    formulations: dict[str, scip_models.Builder]
    scip_unit: float = 1.0

    def by_cvxratio(self, limit: float) -> Run:
        return run_cvxratio(self.model(self.data), method="global", gap_rel=GAP, time_limit=limit)

    def by_scip(self, formulation: str, limit: float) -> Run:
        """Building SCIP's model is not timed. The value is that of the CVXPY objective at SCIP's point."""
        model = scip.Model()
        model.hideOutput()
        model.setParams({"limits/gap": GAP, "limits/time": limit, "lp/threads": 1, "parallel/maxnthreads": 1})
        variables = self.formulations[formulation](model, self.data)
        start = time.perf_counter()
        try:
            model.optimize()
        except Exception as error:  # PySCIPOpt reports numerical trouble as a bare Exception
            return Run(time.perf_counter() - start, str(error))
        seconds, status, bound = time.perf_counter() - start, model.getStatus(), model.getDualbound()
        return Run(
            seconds,
            "optimal" if status == "gaplimit" else status,
            self._value_at([model.getVal(variable) for variable in variables]) if model.getNSols() else None,
            None if model.isInfinity(abs(bound)) else bound * self.scip_unit,
        )

    def by_best_scip(self, limit: float) -> tuple[str, Run]:
        """The fastest formulation, or the one with the least gap. Each gets only the time that it has to beat."""
        runs: dict[str, Run] = {}
        for name in self.formulations:
            runs[name] = self.by_scip(name, min([limit, *(run.seconds for run in runs.values() if run.proved)]))
        return min(runs.items(), key=lambda item: _rank(item[1]))

    def verdict(self, ours: Run, theirs: Run) -> str:
        """Neither bound may cut off the other tool's point, and two proved values must match."""
        sign = 1 if isinstance(self.model(self.data).objective, cp.Minimize) else -1
        for name, bound, value in (("OUR", ours.bound, theirs.value), ("SCIP'S", theirs.bound, ours.value)):
            if bound is not None and value is not None and sign * (bound - value) > _BOUND_SLACK * abs(value):
                return f"{name} BOUND {bound:.7g} CUTS OFF {value:.7g}"
        if {ours.status, theirs.status} & {"infeasible", "unbounded"}:
            return f"STATUSES {ours.status}, {theirs.status}"
        return agreement(ours.value, theirs.value, 2 * GAP) if ours.proved and theirs.proved else "consistent"

    def _value_at(self, point: list[float]) -> float:
        objective = self.model(self.data).objective
        objective.variables()[0].project_and_assign(np.array(point))
        return float(objective.value)


def linear(sense: str, n: int, N: int, m: int, seed: int, density: float = 1.0) -> Instance:
    data, model = families.linear_data(n, N, m, seed, density), partial(families.linear_model, sense=sense)
    return Instance(
        f"Linear {sense}", f"n={n}, N={N}", data, model, scip_models.both_ways(scip_models.linear, sense=sense)
    )


def quadratic(n: int, N: int, seed: int) -> Instance:
    data, formulations = families.quadratic_data(n, N, seed), scip_models.both_ways(scip_models.quadratic)
    return Instance("Problem 3", f"n={n}, N={N}", data, families.quadratic_model, formulations)


def efficiency(links: int, seed: int) -> Instance:
    data, formulations = families.efficiency_data(links, seed), scip_models.both_ways(scip_models.efficiency)
    unit = scip_models.EFFICIENCY_UNIT
    return Instance("Energy efficiency", f"{links} links", data, families.efficiency_model, formulations, unit)


def sum_rate(links: int, seed: int) -> Instance:
    data = families.network_data(links, seed)
    return Instance("Sum rate", f"{links} links", data, families.sum_rate_model, scip_models.SUM_RATE)


def triangulation(views: int, seed: int) -> Instance:
    data = families.triangulation_data(views, seed)
    return Instance("Triangulation", f"{views} views", data, families.triangulation_model, scip_models.TRIANGULATION)


def assortment(products: int, segments: int, seed: int) -> Instance:
    data, size = families.assortment_data(products, segments, seed), f"{products} products, {segments} segments"
    return Instance("Assortment", size, data, families.assortment_model, scip_models.ASSORTMENT)


def warm_up() -> None:
    """Load what each tool imports on first use."""
    for instance in (linear("min", 4, 2, 2, 0), efficiency(2, 0)):
        instance.by_cvxratio(5)
        instance.by_best_scip(5)


def _rank(run: Run) -> tuple[bool, float]:
    return not run.proved, run.seconds if run.proved else np.inf if run.gap is None else run.gap

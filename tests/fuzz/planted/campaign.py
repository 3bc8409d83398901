"""Solve models with planted answers, and tally the verdicts."""

import argparse
import time
from collections import Counter, defaultdict

from joblib import Parallel, delayed

from ..command import run_command
from ..witnessing import print_checks
from .samples import samples
from .statement import TRANSFORMATIONS, build
from .verdict import examine, judge, solve

SOFT_SEEDS_SHOWN = 12


def _timed(seed, **settings):
    start = time.process_time()
    return seed, examine(seed, **settings), time.process_time() - start


def _print_kinds(title, kinds, most=None):
    print(f"{title}:" if kinds else f"{title}: none")
    for kind, families in sorted(kinds.items()):
        print(f"  {kind} ({sum(map(len, families.values()))})")
        for family, seeds in sorted(families.items()):
            print(f"    {family} ({len(seeds)}):", *seeds[:most], *["..."] * (len(seeds[:most]) < len(seeds)))


def campaign(seeds, jobs=1, **settings):
    """Print each fault as it is found, and then the tally. Returns the number of models with a fault."""
    statuses, seconds, checks, faulty = defaultdict(Counter), defaultdict(dict), [], 0
    faults, soft = (defaultdict(lambda: defaultdict(list)) for _ in range(2))
    results = Parallel(jobs, return_as="generator")(delayed(_timed)(seed, **settings) for seed in seeds)
    for seed, verdict, took in results:
        family = verdict.family
        statuses[family][verdict.answer.status] += 1
        seconds[family][seed] = took
        checks.append(verdict.answer.passed)
        faulty += bool(verdict.faults)
        for kind, evidence in verdict.faults.items():
            faults[kind][family].append(seed)
            print(f"seed {seed} ({family}): {kind}: {evidence.strip().splitlines()[-1][:200]}", flush=True)
        for kind in verdict.soft:
            soft[kind][family].append(seed)

    every = {seed: took for times in seconds.values() for seed, took in times.items()}
    print(f"\n{len(every)} models in {sum(every.values()):.0f} s of processor time; {faulty} with a fault")
    print("Statuses:", _counts(sum(statuses.values(), Counter())))
    for family, times in sorted(seconds.items()):
        print(f"  {family} ({len(times)}, {sum(times.values()) / len(times):.3f} s each):", _counts(statuses[family]))
    _print_kinds("Faults", faults)
    _print_kinds("Soft outcomes", soft, SOFT_SEEDS_SHOWN)
    print_checks(checks)
    slowest = sorted(every, key=every.get, reverse=True)[:5]
    print("Slowest:", ", ".join(f"{seed} ({every[seed]:.1f} s)" for seed in slowest))
    return faulty


def _counts(counter):
    return ", ".join(f"{name} {count}" for name, count in counter.most_common())


def show(seed, transformations=None, **settings):
    """Print one model and its verdict. Returns the number of faults."""
    statement = build(seed, transformations)
    model, problem = statement.model, statement.problem
    print(f"Seed {seed}: {model.family}, {len(model.point)} variables; {', '.join(sorted(model.features))}")
    print("Transformations:", ", ".join(sorted(statement.transformations)) or "none")
    for block, variable in statement.variables.items():
        attributes = {name: value for name, value in variable.attributes.items() if value}
        print(f"{variable.name()}: shape {variable.shape}, {attributes}, units {statement.units[block.index]}")
    print(problem.objective, *problem.constraints, sep="\n")
    print(f"\nPlanted {model.truth}: value {statement.value}, z = {model.point.tolist()}", flush=True)
    answer = solve(statement, points=samples(statement), seed=seed, **settings)
    point = None if answer.z is None else answer.z.tolist()
    print(f"Got {answer.status}: value {answer.value}, bound {answer.bound}, z = {point}")
    verdict = judge(statement, answer)
    notes = [f"FAULT, {kind}: {evidence}" for kind, evidence in verdict.faults.items()] or ["No fault."]
    print(*notes, *(f"Soft, {kind}: {evidence}" for kind, evidence in verdict.soft.items()), sep="\n")
    return len(verdict.faults)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz.planted", description=__doc__)
    parser.add_argument(
        "--transformations", nargs="*", choices=TRANSFORMATIONS, help="these, or none, in place of each seed's own"
    )
    return run_command(parser, arguments, show, campaign)

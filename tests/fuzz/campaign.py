"""Solve many random models and tally the verdicts: python -m tests.fuzz.campaign --first 0 --count 1000"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from functools import partial

from joblib import Parallel, delayed

from .command import run_command
from .generator import generate
from .verdict import examine
from .witnessing import print_checks


def _timed(examine, seed, **settings):
    start = time.process_time()
    return seed, examine(seed, **settings), time.process_time() - start


def tally(examine, seeds, jobs=1, **settings):
    """Print each fault as it is found, and then the tally. Returns the number of models with a fault."""
    statuses, seconds, checks = Counter(), {}, []
    faults, soft = defaultdict(list), defaultdict(list)
    results = Parallel(jobs, return_as="generator")(delayed(_timed)(examine, seed, **settings) for seed in seeds)
    for seed, verdict, took in results:
        statuses[verdict.answer.status] += 1
        seconds[seed] = took
        checks.append(verdict.answer.passed)
        for kind, evidence in verdict.faults.items():
            faults[kind].append(seed)
            print(f"seed {seed}: {kind}: {evidence.strip().splitlines()[-1][:200]}", flush=True)
        for kind in verdict.soft:
            soft[kind].append(seed)
    faulty = len({seed for found in faults.values() for seed in found})
    print(f"\n{len(seconds)} models in {sum(seconds.values()):.0f} s of processor time; {faulty} with a fault")
    print("Statuses:", ", ".join(f"{status} {count}" for status, count in statuses.most_common()))
    for title, kinds in (("Faults", faults), ("Soft outcomes", soft)):
        print(f"{title}:" if kinds else f"{title}: none")
        for kind, found in sorted(kinds.items()):
            print(f"  {kind} ({len(found)}):", *found)
    print_checks(checks)
    slowest = sorted(seconds, key=seconds.get, reverse=True)[:5]
    print("Slowest:", ", ".join(f"{seed} ({seconds[seed]:.1f} s)" for seed in slowest))
    return faulty


def describe(seed, model, examine):
    """Print a runnable script, with the verdict in comments. Returns the number of faults."""
    print(f"# Seed {seed}: {', '.join(sorted(model.features))}")
    print(f"{model.script()}print(problem.status, problem.value, problem.bound, x.value)\n", flush=True)
    verdict = examine(seed)
    answer = verdict.answer
    point = None if answer.x is None else answer.x.tolist()
    notes = [f"Got {answer.status}, value {answer.value}, bound {answer.bound}, x = {point}", verdict.reference]
    notes += [f"FAULT, {kind}: {evidence}" for kind, evidence in verdict.faults.items()] or ["No fault."]
    notes += [f"Soft, {kind}: {evidence}" for kind, evidence in verdict.soft.items()]
    print("\n".join(f"# {line}" for note in notes for line in note.splitlines()))
    return len(verdict.faults)


def show(seed, **settings):
    return describe(seed, generate(seed), partial(examine, **settings))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scip", action="store_true", help="also search from SCIP's point (needs pyscipopt)")
    return run_command(parser, arguments, show, partial(tally, examine))


if __name__ == "__main__":
    sys.exit(main())

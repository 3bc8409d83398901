"""Solve many random models and tally the verdicts: python -m tests.fuzz.campaign --first 0 --count 1000"""

import argparse
import sys
import time
from collections import Counter, defaultdict

from joblib import Parallel, delayed

from .answer import HANG_SECONDS
from .generator import generate
from .verdict import examine


def _timed(seed, **settings):
    start = time.process_time()
    return seed, examine(seed, **settings), time.process_time() - start


def campaign(seeds, jobs=1, **settings):
    """Print each fault as it is found, and then the tally. Returns the number of models with a fault."""
    statuses, seconds = Counter(), {}
    faults, soft = defaultdict(list), defaultdict(list)
    results = Parallel(jobs, return_as="generator")(delayed(_timed)(seed, **settings) for seed in seeds)
    for seed, verdict, took in results:
        statuses[verdict.answer.status] += 1
        seconds[seed] = took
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
    slowest = sorted(seconds, key=seconds.get, reverse=True)[:5]
    print("Slowest:", ", ".join(f"{seed} ({seconds[seed]:.1f} s)" for seed in slowest))
    return faulty


def show(seed, **settings):
    """Print a runnable script, with the verdict in comments. Returns the number of faults."""
    model = generate(seed)
    print(f"# Seed {seed}: {', '.join(sorted(model.features))}")
    print(f"{model.script()}print(problem.status, problem.value, problem.bound, x.value)\n", flush=True)
    verdict = examine(seed, **settings)
    answer = verdict.answer
    point = None if answer.x is None else answer.x.tolist()
    notes = [f"Got {answer.status}, value {answer.value}, bound {answer.bound}, x = {point}", verdict.reference]
    notes += [f"FAULT, {kind}: {evidence}" for kind, evidence in verdict.faults.items()] or ["No fault."]
    notes += [f"Soft, {kind}: {evidence}" for kind, evidence in verdict.soft.items()]
    print("\n".join(f"# {line}" for note in notes for line in note.splitlines()))
    return len(verdict.faults)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="the number of models")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--scip", action="store_true", help="also search from SCIP's point (needs pyscipopt)")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one model as a script, with its verdict")
    parser.add_argument("--hang-seconds", type=float, default=HANG_SECONDS, help="processor time that is a hang")
    options = parser.parse_args(arguments)
    settings = {"scip": options.scip, "hang_seconds": options.hang_seconds}
    if options.show is not None:
        return int(show(options.show, **settings) > 0)
    seeds = options.seeds or range(options.first, options.first + options.count)
    return int(campaign(seeds, options.jobs, **settings) > 0)


if __name__ == "__main__":
    sys.exit(main())

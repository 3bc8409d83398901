"""What the campaigns share to solve with witnesses: which points, which seeds get a high cutoff, and the tally."""

from collections import Counter
from contextlib import contextmanager

import numpy as np

from ..witnesses import witnessed

_FAR_APART, _GOOD, _ANY = 4, 2, 1


def has_high_cutoff(seed):
    """Two seeds in seven. The campaigns choose their methods and limits by other remainders."""
    return seed % 7 in (1, 4)


def varied(points, values):
    """Up to eight of the columns, the best first. A value is minimised, and is not finite at an infeasible point."""
    feasible = np.isfinite(values).nonzero()[0]
    if not len(feasible):
        return []
    points, rng = points[:, feasible[values[feasible].argsort()]], np.random.default_rng(0)
    # Each next point is the farthest from those before it, which leads to corners, edges and the ends of rays.
    places = np.arcsinh(points)
    places /= np.maximum(np.ptp(places, axis=1, keepdims=True), 1e-9)
    chosen, distance = [0], np.inf
    for _ in range(_FAR_APART):
        distance = np.minimum(distance, np.square(places - places[:, [chosen[-1]]]).sum(axis=0))
        chosen.append(distance.argmax())
    # Good points stay in a search for longer.
    chosen += [*rng.integers(len(feasible) // 20 + 1, size=_GOOD), *rng.integers(len(feasible), size=_ANY)]
    return [points[:, k] for k in dict.fromkeys(chosen)]


@contextmanager
def watched(problem, points, seed, passed):
    """`witnessed`, with the checks added to the Counter `passed` however the solve ends."""
    with witnessed(problem, points, has_high_cutoff(seed)) as audit:
        try:
            yield
        finally:
            passed.update(audit.passed)


def print_checks(counters):
    passed = sum(counters, Counter())
    print("Checks that the witnesses passed:" if passed else "Checks that the witnesses passed: none")
    for step, count in passed.most_common():
        print(f"{count:10} {step}")

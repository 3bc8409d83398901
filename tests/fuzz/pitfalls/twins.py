"""Blocks that share a budget. Some are exactly alike, and some only nearly so, which must not be kept in order."""

import numpy as np

from ..model import Constraint
from .case import Case, on_box, pick


def alike_blocks(rng):
    """The returns are S-shaped, so the best plan funds some blocks and leaves their twins with nothing."""
    n = int(rng.integers(4, 9))
    half, worth = rng.choice([1.0, 1.0, 1.0, 2.0], n), rng.choice([1.0, 1.0, 1.0, 1.02], n)
    returns = pick(
        rng,
        "cp.square(x) / (cp.square(x) + half)",
        "cp.minimum(cp.square(x), half)",
        "half / (cp.square(x - 2) + half)",
    )
    upper, budget = rng.choice([3, 3, 3, 2], n), round(n * rng.uniform(0.2, 0.7), 1)
    limit = Constraint("cp.sum(x)", "<=", str(budget))
    model = on_box(
        rng,
        [0] * n,
        upper,
        "Maximize",
        f"worth @ ({returns})",
        [limit],
        data={"half": half, "worth": worth},
        columns={"half"},
    )
    shares = rng.uniform(1, 1.5, (n, 3000)) ** rng.integers(3, size=3000) * (rng.random((n, 3000)) < rng.random(3000))
    return Case(model, shares * (budget - 1e-12) / np.maximum(shares.sum(axis=0), 1))

"""Cases that run only with `-m slow`."""

import pytest


def slow(*values):
    """One case of a parametrised test."""
    return pytest.param(*values, marks=pytest.mark.slow)


def seeds(usual, total):
    """The seeds below `total`. Those in `usual` are in the usual run, and the rest are slow."""
    return [seed if seed in usual else slow(seed) for seed in range(total)]

"""Arithmetic on ranges, whose ends may be infinite."""

import numpy as np

from ..rows import TINY, Array

Interval = tuple[Array, Array]


def product_range(a: Interval, b: Interval) -> Interval:
    corners = np.array([x * y for x in a for y in b])
    corners[np.isnan(corners)] = 0.0  # zero times an endless range
    return corners.min(axis=0), corners.max(axis=0)


def quotient_range(a: Interval, b: Interval) -> Interval:
    """The range of a / b where b > 0."""
    least, most = np.maximum(b[0], 0.0) + 0.0, np.maximum(b[1], TINY)
    lower, upper = np.where(a[0] >= 0, a[0] / most, a[0] / least), np.where(a[1] <= 0, a[1] / most, a[1] / least)
    return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)


def absolute_range(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def negated(a: Interval) -> Interval:
    return -a[1], -a[0]


def or_endless(lower: Array, upper: Array, unknown: Array | bool = False) -> Interval:
    """The same ranges, with no ends wherever they are `unknown` or could not be computed."""
    unknown = unknown | ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    return np.where(unknown, -np.inf, lower), np.where(unknown, np.inf, upper)

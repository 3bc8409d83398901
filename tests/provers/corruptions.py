"""Faults that can be put into the builders on purpose. Each takes pytest's `monkeypatch`."""

import numpy as np

from cvxratio._convex import outer
from cvxratio._presolve import checker
from cvxratio._tape import layers
from cvxratio._tape.rows import Rows


def changing(owner, name, change):
    """Pass what a function returns through `change`."""

    def corrupt(monkeypatch):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **keywords: change(original(*args, **keywords)))

    return corrupt


def chord_that_ignores_an_endless_range(monkeypatch):
    def envelope(layer, lower, upper, owner, count):
        floor = np.full(count, -np.inf)
        np.maximum.at(floor, owner, lower)
        slope = np.where(upper > floor[owner], (upper - floor[owner]) / (upper - lower), 0.0)
        return [(slope, floor - np.bincount(owner, np.where(slope == 0, 0.0, slope * lower), count))]

    monkeypatch.setattr(layers.Max, "envelope", envelope)


def cut_from_an_undefined_normal(monkeypatch):
    """At the apex of a power cone, zeros in the place of NaN leave the cut z <= 0."""
    planes = outer.touching_planes

    def with_false_cuts(kind, shape, s, touching):
        at_apex = (np.abs(s.reshape(-1, 3)[:, :2]) < 1e-9).all(axis=1).nonzero()[0]
        return Rows.stack([planes(kind, shape, s, touching), Rows.of(3 * at_apex + 2, -1.0)])

    monkeypatch.setattr(outer, "touching_planes", with_false_cuts)


def convention_inside_squares(monkeypatch):
    monkeypatch.setattr(checker, "under_the_convention", lambda tape, lowered: tape.is_ratio)

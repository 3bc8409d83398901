"""Every fact on an atom's class holds at sampled points of random ranges: endless, degenerate and empty ones too."""

from functools import cache

import numpy as np
import pytest

from cvxratio._convex.region import Region
from cvxratio._convex.solver import Session, Solvers
from cvxratio._scaling.sizes import Scaling
from cvxratio._tape import layers
from cvxratio._tape.intervals import Box
from cvxratio._tape.layers import Layer, Units
from cvxratio._tape.rows import Rows
from cvxratio._verify.cones import contains

from ..verify.helpers import tape_of
from .specimens import BORROWED, OWN, Specimen

specimen_of = cache(Specimen)


@pytest.fixture(params=[*OWN, *BORROWED])
def it(request):
    with np.errstate(all="ignore"):
        yield specimen_of(request.param)


def assert_at_most(small, large, where, share=1e-12):
    """NaN is "no information", and passes."""
    small, large, where = np.broadcast_arrays(small, large, where)
    sizes = np.nan_to_num(np.abs([small, large]), posinf=0).sum(axis=0)
    wrong = where & (small > large + share * sizes + 1e-300)
    assert not wrong.any(), f"{small[wrong][0]} exceeds {large[wrong][0]}"


def assert_within(values, ends, where, share=1e-12):
    assert_at_most(ends[0][:, None], values, where, share)
    assert_at_most(values, ends[1][:, None], where, share)


def slopes_of(it):
    """By each main row and by each second one, at each point."""
    pairs = (it.layer.slopes(a, b, out) for a, b, out in zip(it.a.T, it.b.T, it.values.T, strict=True))
    return [np.array(part).T for part in zip(*pairs, strict=True)]


def test_every_class_has_a_specimen():
    def leaves(kind):
        return {kind}.union(*map(leaves, kind.__subclasses__()))

    concrete = {kind for kind in leaves(Layer) if kind.value is not Layer.value}
    assert concrete == {kind for kind, *_ in OWN.values()} | {layers.Borrowed}


def test_many_points_have_the_values_that_each_has_alone(it):
    assert it.is_defined.mean() > 0.05
    for k in range(2):
        np.testing.assert_allclose(it.layer.value(it.a[:, k], it.b[:, k]), it.values[:, k], rtol=1e-12)


def test_interval(it):
    assert_within(it.values, it.layer.interval(*it.ranges), it.is_defined)


def test_facts_on_empty_ranges_do_not_raise(it):
    layer, (a, b) = it.layer, (ends[::-1] for ends in it.ranges)
    out = layer.interval(a, b)
    assert np.shape(out) == np.shape(layer.preimage(out)) == (2, it.count)
    assert np.shape(layer.slope_ranges(a, b, out)[0]) == np.shape(a)


def test_preimage(it):
    values = np.sort(np.where(it.is_defined, it.values, np.nan)[:, :3])
    rng = np.random.default_rng(1)
    least = np.where(rng.random(it.count) < 0.3, -np.inf, values[:, 0])
    most = np.where(rng.random(it.count) < 0.3, np.inf, np.fmax(values[:, 0], values[:, 1]))
    inside = it.is_defined & (least[:, None] <= it.values) & (it.values <= most[:, None]) & (np.abs(it.values) > 1e-300)
    lower, upper = (end[it.layer.group] for end in it.layer.preimage((least, most)))
    assert_within(it.a, (lower - 1e-15, upper + 1e-15), inside[it.layer.group], 1e-10)


def test_inverse(it):
    if (found := it.layer.inverse(it.values)) is not None:
        known = it.is_defined & np.isfinite(found[0]) & (it.a != 0)
        np.testing.assert_allclose(found[0][known], it.a[known], rtol=1e-6, atol=1e-15)
        np.testing.assert_allclose((found[1] * slopes_of(it)[0])[known], 1.0, rtol=1e-6)


def test_trend(it):
    """Move one main row of each output to its value at another point."""
    layer, none = it.layer, np.zeros(it.layer.main.count, dtype=bool)
    rising, falling = (none | flags for flags in layer.trend(it.ranges[0]))
    if isinstance(layer, layers.Abs):  # its rows cannot move apart; one that never leads may count as either
        assert (it.a[falling] <= 0).all()
        return
    place = np.arange(layer.main.count) % (layer.main.count // it.count)
    for k in range(place.max() + 1):
        moved = np.where((place == k)[:, None], np.roll(it.a, 1, axis=1), it.a)
        values, step = layer.value(moved, it.b), (moved - it.a)[place == k]
        known = it.is_defined & np.roll(it.is_defined, 1, axis=1) & np.isfinite(values)
        for sign, flags in ((1, rising), (-1, falling)):
            assert_at_most(it.values, values, known & flags[place == k, None] & (sign * step > 0))


def test_second_argument_lowers_the_value(it):
    layer = it.layer
    if layer.second.count and layer.falls_with_second and layer.has_curvature:
        assert_at_most(layer.value(it.a, it.b + 0.5), it.values, it.is_defined)


def test_curvature(it):
    layer = it.layer
    if layer.has_curvature:
        sign, (a, b, values) = 1 if layer.convex else -1, (np.roll(x, 1, axis=1) for x in (it.a, it.b, it.values))
        middle, known = layer.value((a + it.a) / 2, (b + it.b) / 2), it.is_defined & np.roll(it.is_defined, 1, axis=1)
        assert_at_most(sign * middle - 1e-12, sign * (values + it.values) / 2, known, 1e-9)


def test_slopes_give_tangents(it):
    """A cut from a convex atom's slopes is below it everywhere. Differences stand in for some borrowed ones."""
    layer = it.layer
    if not layer.has_curvature or (isinstance(layer, layers.Borrowed) and layer.function.piece is None):
        return
    (by_main, by_second), sign = slopes_of(it), 1 if layer.convex else -1
    a, b, values = (np.roll(x, 1, axis=1) for x in (it.a, it.b, it.values))
    parts = [it.values, layer._sum(by_main * (a - it.a)), by_second * (b - it.b) if len(b) else 0 * values]
    tangent, rounding = sum(parts), 1e-9 * sum(map(np.abs, parts))
    known = it.is_defined & np.roll(it.is_defined, 1, axis=1) & np.isfinite(tangent)
    assert_at_most(sign * tangent - rounding, sign * values, known)


def test_slope_ranges(it):
    layer, (a, b) = it.layer, it.ranges
    found = layer.slope_ranges(a, b, layer.interval(a, b))
    if not layer.has_slope_ranges:
        assert np.isnan(found[0]).all()
        return
    is_whole = layer._sum(1.0 * (layer.restricts_main & (a[0] < 0))) == 0
    if layer.second.count and not layer.is_total:
        is_whole &= b[0] > 0
    known = it.is_defined & is_whole[:, None]
    by_main, by_second = slopes_of(it)
    assert_within(by_main, found[0], known[layer.group] & (np.abs(by_main) < 600), 1e-9)  # log(0) stands as log(TINY)
    if layer.second.count:
        assert_within(by_second, (found[1][0] - 1e-12, found[1][1] + 1e-12), known, 1e-9)


def test_envelope(it):
    layer = it.layer
    if not layer.has_envelope:
        return
    rows, owner = layer.envelope_arguments(np.arange(it.count))
    planes, e = layer.envelope(*it.range_of(rows.tidy()), owner, it.count), rows.dot(it.points)
    informative = 0
    for side, (slope, constant) in zip(layer.envelope_sides, planes, strict=True):
        is_finite = np.isfinite(constant + np.bincount(owner, slope))
        terms = np.zeros((2, *it.values.shape))
        np.add.at(terms, (slice(None), owner), [slope[:, None] * e, np.abs(slope[:, None] * e)])
        plane, rounding = constant[:, None] + terms[0], 1e-12 * (np.abs(constant[:, None]) + terms[1])
        assert_at_most(side * plane - rounding, side * it.values, it.is_defined & is_finite[:, None])
        informative += is_finite.sum()
    assert informative


def test_on_ray(it):
    layer, rng = it.layer, np.random.default_rng(2)
    start, direction = it.points[:, 0], rng.choice([0.0, 0.0, 1.0, -2.0], it.inputs)
    direction[0] = 0.0
    arguments = [(rows.dot(start), rows.dot(direction)) for rows in (layer.main, layer.second)]
    value, slope = layer.on_ray(*arguments)
    known = np.isfinite(value + slope)
    assert known.any()
    for t in (0.0, 0.7, 1e3):
        x = start + t * direction
        true = layer.value(layer.main.dot(x), layer.second.dot(x))
        np.testing.assert_allclose((value + t * slope)[known], true[known], rtol=1e-9, atol=1e-12)
        if layer.is_quadratic:
            terms = layer.polynomial_on_ray(*arguments)
            parts = np.array(terms) * np.array([[1], [t], [t * t]])
            assert (np.abs(parts.sum(axis=0) - true) <= 1e-9 * np.abs(parts).sum(axis=0)).all()


@pytest.mark.parametrize("name", [*OWN, *BORROWED])
@np.errstate(all="ignore")
def test_cones_hold_the_graph_and_no_more(name):
    """With the arguments fixed, the best output that the cones allow is the value, in any units."""
    it, rng = specimen_of(name), np.random.default_rng(3)
    layer = it.layer
    if not layer.has_curvature:
        return
    x, value = it.points[:, 0], it.values[:, 0]
    is_tame = layer._sum(1.0 * (np.abs(np.log10(np.abs(it.a[:, 0]))) > 1)) == 0
    is_tame &= np.abs(np.log10(np.abs(it.b[:, 0]))) < 1 if len(it.b) else True
    outputs = (it.is_defined[:, 0] & is_tame & (np.abs(value) < 100)).nonzero()[0][:6]
    assert len(outputs)
    width, slots = layer.out.stop, layer.slots[outputs]
    empty = tape_of(0)
    region = Region(empty, Scaling(1.0 * (np.arange(width) == 0), np.ones(width), []))
    sizes = (rng.uniform(0.3, 3, count) for count in (len(outputs), layer.main.count, layer.second.count))
    for cone in layer.cones(Units(outputs, slots, *sizes, region.fresh)):
        region.add(cone)
    bounds = Box.everything(width)
    bounds.restrict(slice(it.inputs), x, x)
    program = region.program(bounds)
    program = program.minimising((1 if layer.convex else -1) * np.isin(program.space.columns, slots).astype(float))
    z = program.space.point(Session(Solvers()).solve(program).point)
    np.testing.assert_allclose(z[slots], value[outputs], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", OWN)
@np.errstate(all="ignore")
def test_cones_hold_the_graph_at_its_edges(name):
    it = specimen_of(name)
    layer = it.layer
    for k in range(3) if layer.has_curvature else ():
        outputs, z = it.is_defined[:, k].nonzero()[0], np.r_[it.points[:, k], np.nan_to_num(it.values[:, k])]
        ones = np.ones(len(outputs)), np.ones(layer.main.count), np.ones(layer.second.count)
        for cone in layer.cones(Units(outputs, layer.slots[outputs], *ones, None)):
            errors = 1e-11 * cone.rows.magnitude(np.abs(z)) + 1e-300
            assert contains(cone.kind, cone.shape, cone.rows.dot(z), errors)


def test_rows_round_outward_but_keep_their_sign():
    ninths = Rows(1, np.zeros(10, dtype=np.int64), np.arange(10), np.r_[1.0, np.full(9, -1 / 9)])
    lower, upper = ninths.interval(np.ones(10), np.ones(10))
    assert lower <= 0 <= upper
    assert Rows.of(np.array([1]), -1.0).plus(1.0).interval(np.array([1.0, 0.0]), np.ones(2))[0] == 0
    assert Rows.of(np.array([1]), 1 / 49).interval(np.array([1.0, 49.0]), np.array([1.0, 49.0]))[1] >= 1


@pytest.mark.parametrize("name", OWN)
@np.errstate(all="ignore")
def test_a_point_survives_the_way_forward_and_back(name):
    """Where an atom is flat or underflows, its rounded value says little about its argument."""
    it, rng = specimen_of(name), np.random.default_rng(3)
    x = rng.choice([-1, 1, 1], it.inputs) * 10 ** rng.choice([-200, -170, -17, -9, 0, 2.871, 9, 17], it.inputs)
    x = np.abs(x) if it.layer.restricts_main else x
    x[0], everything = 1.0, np.full(it.count, np.inf)
    values = it.layer.value(it.layer.main.dot(x), it.layer.second.dot(x))
    known = np.isfinite(values)
    box = Box.everything(it.inputs + it.count)
    box.restrict(it.layer.out, np.where(known, values, -everything), np.where(known, values, everything))
    box.backward(it.layer)
    assert known.any()
    assert ((box.lower[: it.inputs] <= x) & (x <= box.upper[: it.inputs])).all()


def test_zeros_add_no_rounding():
    """Otherwise log(1 + 3 * x) would seem to be negative at x = 0."""
    assert Rows.of(np.array([1]), 3.0).plus(1.0).interval(np.array([1.0, 0.0]), np.ones(2))[0] == 1

"""The quadratic transform of Shen and Yu (2018), and its counterpart for ratios that are minimised."""

import numpy as np

from .._convex.region import Region
from .._convex.solver import Solvers
from .._convex.subproblem import TapeSubproblem
from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point
from .._settings import VANISHING
from .._tape.rows import Array, Rows
from ..result import STALLED, STATIONARY
from .step import Step, Steps


def transformed_steps(model: Model, solvers: Solvers, x: Point, penalty: Array | None, tol: float) -> Steps:
    subproblem = TapeSubproblem(model, solvers, _transform)
    while True:
        solution = subproblem.solve(subproblem.alpha_at(x.z), x, penalty=penalty)
        if (y := solution.point) is None or not y.admissible:
            yield Step("QT", x, status=STALLED)
            return
        change = abs(x.value - y.value) / (magnitude(model, y.z) or 1.0)
        yield Step("QT", y, change, 1.0, STATIONARY if change <= tol else None, solution)
        x = y


def _transform(region: Region, subproblem: TapeSubproblem, at: Point) -> Array:
    """In units of their values at the point, where y = sqrt(f) / h is 1:

    a maximised ratio is at least 2 sqrt(f) - h, and a minimised one is at most 1 / (2 sqrt(h) - f).
    That needs f > 0 and a ratio that is pushed one way. The others stay linearised, which for a numerator |a|**2 is
    the transform's multidimensional form, 2 real(y' a) - |y|**2 h.
    """
    model, z = subproblem.model, at.z
    f, h = subproblem.f.dot(z), subproblem.h.dot(z)
    minimised, maximised = model.ratios.convex[model.nonconvex_ratios], model.ratios.concave[model.nonconvex_ratios]
    usable = (f > VANISHING * subproblem.f.magnitude(region.size)) & (minimised != maximised)
    usable &= (subproblem.wrong_sign <= 0) & ~subproblem.f.any_term(model.nonconvex_atoms[subproblem.f.col])
    for index, down in (((usable & maximised).nonzero()[0], False), ((usable & minimised).nonzero()[0], True)):
        one = Rows.fixed(np.ones(len(index)))
        top, bottom = subproblem.f.take(index).times(1 / f[index]), subproblem.h.take(index).times(1 / h[index])
        ratio = Rows.of(subproblem.slots[index], h[index] / f[index])
        if down:  # the same bound, on h / f
            inverse = Rows.of(region.fresh(np.ones(len(index))))
            region.rotated(inverse, ratio, one)
            ratio, top, bottom = inverse, bottom, top
        region.rotated(top, one, (ratio + bottom).times(0.5))
    return usable

"""Convex programs whose duals become claims, and the programs that are derived from them."""

import numpy as np

from cvxratio._convex import subproblem
from cvxratio._convex.cuts import Cuts
from cvxratio._convex.outer import OuterApproximation
from cvxratio._convex.region import Region
from cvxratio._local.starts import Starts
from cvxratio._presolve.signs import Signs
from cvxratio._provers import level, one_ratio, spectral, switches
from cvxratio._tape.program import Program
from cvxratio._tape.rows import Rows

from .checks import in_program, in_ranges, in_space, is_below, is_within, meets
from .points import RELATIVE, Values


def admits(audit, step, program, points):
    """Also remembers the points, for the programs that will be made from this one."""
    for values in points:
        in_program(audit, step, values, program)
    audit.remember(program.matrix, points)


def _relaxation(step):
    """Every program that the wrapped function builds is a relaxation. With no name for the step, none need be."""

    def wrapper(audit, function, *args, **keywords):
        with audit.setting(step=step, fresh=[]):
            return function(*args, **keywords)

    return wrapper


def _solve_subproblem(audit, solve, problem, alpha, at, within, *args):
    is_relaxation = problem.is_exact and within is None
    return _relaxation("a convex model's program" if is_relaxation else None)(
        audit, solve, problem, alpha, at, within, *args
    )


def _build(audit, build, region, *args, **keywords):
    program = build(region, *args, **keywords)
    if audit.step is not None:
        tape, points = region.tape, []
        for values in audit.on(tape):
            values = values.padded(len(region.size))
            for define in audit.fresh:
                define(values)
            points.append(in_space(values, program.space))
        admits(audit, audit.step, program, points)
    return program


def _level_set(audit, level_set, model, height):
    limits = level_set(model, height)
    audit.remember(limits, height)
    for values in audit.on(model.tape):
        if is_below(values, model.tape.objective, height):
            meets(audit, "a level set", values, limits.rows)
    return limits


def _quadratic_level_set(audit, rows_below, model, height):
    if (rows := rows_below(model, height)) is not None:
        for values in audit.on(model.tape):
            if is_below(values, model.tape.objective, height):
                meets(audit, "a quadratic level set", values, rows)
    return rows


def _least_violation(audit, solve, model, session, limits, *args, **keywords):
    """Every witness must meet the rows that hold no margin, and one below the level has a margin of zero."""
    with audit.setting(step="the program of a level set", fresh=[]):
        bound, z = solve(model, session, limits, *args, **keywords)
    for values in audit.on(model.tape):
        if is_below(values, model.tape.objective, audit.recall(limits)):
            in_ranges(audit, "the bound on a level set", values.witness, np.zeros(1), 0.0, bound, np.inf)
    return bound, z


def _switched_norm(audit, add_cones, region, model, slot, w, z, G, roots):
    first, booleans = len(region.size), np.unique(z)

    def define(values):
        t, on, x = values.z[slot], values.z[booleans], values.z[w]
        own = np.r_[t * on, np.r_[np.sum((G @ x) ** 2), (roots * x) ** 2] / (t or 1.0)]
        values.z[first : first + len(own)], values.error[first : first + len(own)] = own, values.error[slot]

    audit.fresh.append(define)
    return add_cones(region, model, slot, w, z, G, roots)


def _risk_cuts(audit, begin, cuts, *args):
    begin(cuts, *args)

    def define(values):
        for slot, weights in cuts._risks.items():
            columns = weights.nonzero()[0]
            values.define([slot], Rows(1, 0 * columns, columns, weights[columns]))

    # Another region may follow if the cuts fail, and its slots mean something else.
    audit.remember(cuts, define)


def _solve_by_cuts(audit, solve, cuts, *args):
    with audit.setting(fresh=[audit.recall(cuts)]):
        return solve(cuts, *args)


def _homogenise(audit, homogenise, program, normal, constant, **keywords):
    divided, points = homogenise(program, normal, constant, **keywords), []
    used = normal != 0
    for values in audit.recall(program.matrix):
        divisor, error = normal[used] @ values.z[used] + constant, np.abs(normal) @ values.error
        if divisor > 1e3 * error and is_within(values, program.ranges()):
            d = np.append(values.z + program.shift, 1.0) / divisor
            errors = (np.append(values.error, 0.0) + np.nan_to_num(np.abs(d)) * error) / divisor
            points.append(Values(values.witness, d, errors + RELATIVE * np.nan_to_num(np.abs(d))))
    admits(audit, "a program that is divided by a denominator", divided, points)
    return divided


def _outer_approximation(audit, build, outer):
    program = build(outer)
    admits(audit, "a cut of a cone", program, audit.recall(outer._conic.matrix))
    return program


def _mixed_integer(audit, solve, session, program, *args, **keywords):
    answer = solve(session, program, *args, **keywords)
    for values in audit.recall(program.matrix) if program.hessian is None else ():
        used = program.cost != 0
        value, error = program.cost[used] @ values.z[used], np.abs(program.cost) @ values.error
        in_ranges(audit, "a mixed-integer bound", values.witness, np.array([value]), error, answer.bound, np.inf)
    return answer


WRAPPERS = [
    (Signs, "least", _relaxation("the program for a sign")),
    (Signs, "_witness", _relaxation(None)),
    (Starts, "_rule_out_poles", _relaxation("the program that rules out poles")),
    (Starts._center, "func", _relaxation("the program for the centre")),
    (one_ratio, "solve_divided", _relaxation("the program of one ratio")),
    (subproblem.TapeSubproblem, "_solve", _solve_subproblem),
    (subproblem, "solve_mixed_integer", _mixed_integer),
    (level, "level_set", _level_set),
    (level, "_least_violation", _least_violation),
    (spectral, "_rows_below", _quadratic_level_set),
    (switches, "_add_cones", _switched_norm),
    (Cuts, "__init__", _risk_cuts),
    (Cuts, "solve", _solve_by_cuts),
    (Region, "program", _build),
    (Program, "homogenised", _homogenise),
    (OuterApproximation, "program", _outer_approximation),
]

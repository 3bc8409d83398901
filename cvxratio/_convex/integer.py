"""Convex programs with integer variables: HiGHS if they are linear, and a plain search otherwise."""

from dataclasses import replace

import numpy as np

from .._model.intervals import Box
from .._model.rows import Array
from .highs_backend import MIXED_INTEGER, Highs
from .program import Answer, Program, Status
from .solver import Session

INTEGRALITY = 1e-6


def solve_mixed_integer(session: Session, program: Program, integer: Array, nodes: int | None) -> Answer:
    """`integer` flags the tape's inputs. The search ends after `nodes` nodes with the best point so far."""
    whole = np.zeros(len(program.cost), dtype=bool)
    whole[: len(integer) - 1] = integer[1:]
    if program.is_linear:
        answer = session.solvers.run(
            "HIGHS", lambda seconds: Highs(MIXED_INTEGER).solve_integer(program, whole, seconds, nodes)
        )
        if answer.status is not Status.FAILED:
            return answer
    return _search(session, replace(program, implied=None), whole, nodes)


def _search(session: Session, program: Program, whole: Array, nodes: int | None) -> Answer:
    best, value, bound = None, np.inf, np.inf
    stack, explored = [(-np.inf, program.bounds)], 0
    while stack and (nodes is None or explored < nodes):
        inherited, box = stack.pop()
        if inherited < value - 1e-8:
            answer, explored = session.solve(replace(program, bounds=box)), explored + 1
            if answer.status is Status.UNBOUNDED:
                return answer
            inherited = max(inherited, answer.bound)
            if answer.point is not None and inherited < value - 1e-8:
                d = np.clip(answer.point, box.lower, box.upper)
                distance = np.abs(d - np.round(d)) * whole
                if distance.max() > INTEGRALITY:
                    stack += [(inherited, child) for child in _children(box, int(distance.argmax()), d)]
                    continue
                if program.value(d) < value:
                    best, value = d, program.value(d)
        bound = min(bound, inherited)
    bound = min([bound] + [inherited for inherited, _ in stack])
    if best is None:
        return Answer(Status.INFEASIBLE if bound == np.inf else Status.FAILED, bound=bound)
    return Answer(Status.INACCURATE if stack else Status.SOLVED, best, bound=bound)


def _children(box: Box, k: int, d: Array) -> list[Box]:
    """The two sides of a fractional value, the nearer one last."""
    down, up = box.copy(), box.copy()
    down.upper[k], up.lower[k] = np.floor(d[k]), np.ceil(d[k])
    return [up, down] if d[k] - np.floor(d[k]) < 0.5 else [down, up]

"""Witnesses, as in SCIP's debug solution: known feasible points that every step of a proof must admit.

    with witnessed(problem, [{x: [1.0, 2.0]}, {x: [0.0, 3.0]}]):
        problem.solve()

Each point is carried through every rewrite and change of coordinates. The first rewrite, sign, range, cut, program or
bound that loses one raises `Lost`, which names it. So a bad plane is found even if the final answer is right.

    points     the witnesses, and their values on any tape
    checks     what it means to admit one
    presolve   the steps that read, rewrite and check a model
    programs   convex programs, and what is derived from them
    searches   the nodes of branch and bound
    blocks     models that fall into blocks
"""

from contextlib import ExitStack, contextmanager

from . import blocks, presolve, programs, searches
from .checks import Lost
from .points import Audit

__all__ = ["Lost", "witnessed"]


@contextmanager
def witnessed(problem, points, high_cutoff=False):
    """`points` are dicts from each Variable to its value. Yields an `Audit`, whose `passed` counts the checks by step.

    A search soon cuts off every point but the best. With `high_cutoff` it keeps the better half of the witnesses,
    which takes more nodes and tests far more of them.
    """
    audit = Audit(problem, points, high_cutoff)
    problem._preparation._last = None  # so that the steps of an earlier check are taken again
    with ExitStack() as stack:
        for steps in (presolve, programs, searches, blocks):
            for owner, name, wrapper in steps.WRAPPERS:
                stack.enter_context(audit.wrapping(owner, name, wrapper))
        yield audit
    if audit.lost is not None:
        raise audit.lost

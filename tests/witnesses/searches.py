"""The nodes of branch and bound. A node must keep each witness that is in its box and below its cutoff."""

from dataclasses import replace

import numpy as np

from cvxratio._provers.branch_and_bound import BranchAndBound
from cvxratio._provers.spatial import search
from cvxratio._provers.spatial.lifted import Lifted
from cvxratio._provers.spatial.logarithms import Logarithms
from cvxratio._provers.spatial.moments import Moments
from cvxratio._provers.spatial.relaxation import Relaxation
from cvxratio._provers.spatial.search import Search
from cvxratio._provers.spatial.tightening import Tightening

from .checks import above, in_box, in_space, is_below, is_within, outside, require
from .points import RELATIVE, Values
from .programs import admits


def lifted(audit, relaxation):
    """Each witness, with every slot of the relaxation at its true value."""
    if not (known := audit.recall(relaxation)):
        model = relaxation.model
        phases = None if model.nonconvexity is None else model.nonconvexity.phases()
        known = [_lift(values.padded(len(relaxation.size)), relaxation) for values in audit.on(model.tape, phases)]
        audit.remember(relaxation, known)
    return known


def _lift(values, relaxation):
    z, error, products = values.z, values.error, relaxation.products
    moments, logarithms = (next(it for it in relaxation._parts if type(it) is kind) for kind in (Moments, Logarithms))
    values.define(relaxation._defined, relaxation._definitions)
    i, j = moments._i, moments._j
    z[moments.slots], error[moments.slots] = z[i] * z[j], np.abs(z[i]) * error[j] + np.abs(z[j]) * error[i]
    if (perspective := relaxation.perspective) is not None:
        tau, base = 1 / (perspective.weights @ z[products.s]), np.pad(perspective.base, (0, len(z)))[: len(z)]
        share = tau * perspective.weights @ error[products.s]
        moved = np.r_[(~relaxation.model.after_nonconvex).nonzero()[0][1:], np.unique(products.s), products.t]
        error[moved] = tau * (error[moved] + share * np.nan_to_num(np.abs(z[moved] - base[moved])))
        z[moved] = base[moved] + tau * (z[moved] - base[moved])
        z[relaxation.tau], error[relaxation.tau] = tau, share * tau
    s, w = logarithms._s, logarithms._w
    z[w], error[w] = np.log(z[s]), error[s] / z[s]
    error += RELATIVE * relaxation.size * 1e-2
    return values


def _to_keep(audit):
    tree, points = audit.in_node
    return [values for values in points if is_below(values, tree.model.tape.objective, tree.lowest_cutoff)]


def _keeps(step, box_of):
    def wrapper(audit, function, *args, **keywords):
        found = function(*args, **keywords)
        for values in _to_keep(audit) if audit.in_node else ():
            in_box(audit, step, values, box_of(*args))
        return found

    return wrapper


def _whole_box(audit, whole_box, relaxation):
    box = whole_box(relaxation)
    for values in lifted(audit, relaxation):
        in_box(audit, "the first box of a search", values, box)
    return box


def _restrict(audit, restrict_to, relaxation, box, *args, **keywords):
    """The planes depend on the box alone, so they must hold above the cutoff too."""
    restrict_to(relaxation, box, *args, **keywords)
    program, goal = relaxation._program, relaxation.goal
    inside = [values for values in lifted(audit, relaxation) if is_within(values, box, but=[goal])]
    ranges = program.ranges()
    ranges.upper[relaxation._column[goal]] = np.inf
    uncut = replace(program, bounds=ranges, implied=None)
    admits(audit, "a plane or a cone of the relaxation", uncut, [in_space(it, program.space) for it in inside])


def _explore(audit, explore, tree, node):
    inside = [values for values in lifted(audit, tree.relaxation) if is_within(values, node.box)]
    children = yield from audit.during(explore(tree, node), in_node=(tree, inside))
    with audit.setting(in_node=(tree, inside)):
        _settled(audit, _to_keep(audit), tree.model.tape.objective, node, children, lambda values: values)
    return children


def _settled(audit, points, objective, node, children, in_node):
    for values in points:
        above(audit, "the bound of a node", values, objective, node.bound)
        own = in_node(values)
        is_kept = any(not len(outside(own.z, own.error, child.box.lower, child.box.upper)) for child in children)
        require(audit, "a split", values.witness, is_kept or not children, lambda: "it is in neither child")


def _explore_lifted(audit, explore, tree, node):
    tape, program = tree.model.tape, tree._program(node.box)
    i, j = tree._pairs
    denominators, points = {}, []
    for values in audit.on(tape):
        w = np.r_[1.0, ((values.z[: tape.inputs] - tree._base) / tree._size)[1:]]
        h = tree._h @ w
        w, h = w / h.mean(), h / h.mean()
        own = Values(values.witness, h, 1e-6 * h)
        if is_within(own, node.box):
            d = np.r_[w, np.outer(1 / h, w).ravel(), np.outer(h, w).ravel(), w[i] * w[j]]
            denominators[id(values)] = values, own
            points.append(Values(values.witness, d, 1e-6 * (np.abs(d) + 1)))
    admits(audit, "the lifted relaxation", replace(program, implied=None), points)
    below = [is_below(values, tape.objective, tree.lowest_cutoff) for values, _ in denominators.values()]
    for values in (it for it, is_kept in zip(points, below, strict=True) if is_kept):
        in_box(audit, "a range of the lifted relaxation", values, program.ranges())
    children = yield from explore(tree, node)
    kept = [values for values, _ in denominators.values() if is_below(values, tape.objective, tree.lowest_cutoff)]
    _settled(audit, kept, tape.objective, node, children, lambda values: denominators[id(values)][1])
    return children


def _cutoff(audit, cutoff, tree):
    before, found = tree.lowest_cutoff, cutoff(tree)
    if audit.high_cutoff and (points := audit.on(tree.model.tape)):
        values, errors = np.array([it.of(tree.model.tape.objective) for it in points])[:, :, 0].T
        tree.lowest_cutoff = min(before, np.fmax(found, np.median(values + 2 * errors)))
    return tree.lowest_cutoff


WRAPPERS = [
    (Relaxation, "whole_box", _whole_box),
    (Relaxation, "propagate", _keeps("interval arithmetic in a node", lambda relaxation, box, *_: box)),
    (Relaxation, "restrict_to", _restrict),
    (Tightening, "_move", _keeps("a range that a solve has tightened", lambda tightening, *_: tightening.box)),
    (search, "by_reduced_costs", _keeps("a range that reduced costs have tightened", lambda box, *_: box)),
    (Search, "explore", _explore),
    (Lifted, "explore", _explore_lifted),
    (BranchAndBound, "cutoff", _cutoff),
]

"""Models that fall into blocks. Within the solve of one block, the witnesses are that block's parts of them."""

import numpy as np

from cvxratio._provers.blocks import pricing, search
from cvxratio._provers.blocks.incumbents import per_block
from cvxratio._provers.blocks.search import PriceSearch
from cvxratio._provers.blocks.symmetry import Symmetry

from .checks import above, in_box, in_ranges, is_within, meets, outside, require
from .points import Witness, values_at


def _separate(audit, separate, model):
    if (separable := separate(model)) is not None:
        tape, ties, step, points = separable.tape, separable.ties, "the division into blocks", []
        for whole in audit.on(model.tape):
            points.append(values := values_at(whole.witness, tape, separable.from_model.dot(whole.z)))
            in_box(audit, step, values, separable.box)
            meets(audit, step, values, tape.inequalities, tape.equalities)
            meets(audit, step, values, ties, ties.take(separable.is_equality.nonzero()[0]))
            (value,), (error,) = whole.of(model.tape.objective)
            in_ranges(audit, step, whole.witness, *values.of(tape.objective), value - error, value + error)
        audit.remember(separable, points)
    return separable


def _begin(audit, begin, pricer, *args):
    _check_bounds(audit, pricer, priced := begin(pricer, *args))
    return priced


def _close(audit, close, pricer, priced, *args):
    yield from close(pricer, priced, *args)
    _check_bounds(audit, pricer, priced)


def _check_bounds(audit, pricer, priced):
    partition, n = pricer._partition, len(priced.box.lower)
    for values in audit.recall(pricer._separable):
        x = values.z[:n]
        inside = per_block(partition, ~((priced.box.lower <= x) & (x <= priced.box.upper))) == 0
        costs = per_block(partition, np.where(priced.cost == 0, 0.0, priced.cost * values.z))[inside]
        errors = per_block(partition, np.abs(priced.cost) * values.error)[inside]
        in_ranges(audit, "the bound of a block", values.witness, costs, errors, priced.bounds.values[inside], np.inf)


def _job(audit, make, pricer, priced, block, *args):
    job, slots = make(pricer, priced, block, *args), pricer._partition.inputs.of(np.array([block]))[0]
    parts = [(values.witness, values.z[slots]) for values in audit.recall(pricer._separable)]
    witnesses = [
        Witness(f"{witness.name} (block {block})", None, np.r_[1.0, x])
        for witness, x in parts
        if ((priced.box.lower[slots] <= x) & (x <= priced.box.upper[slots])).all()
    ]
    audit.remember(job, witnesses)
    return job


def _solve_block(audit, solve, job, *args):
    with audit.setting(witnesses=audit.recall(job), step=None, in_node=[]):
        return solve(job, *args)


def _explore(audit, explore, tree, node):
    inside = [values for values in audit.recall(tree._separable) if is_within(values, node.box)]
    children = yield from explore(tree, node)
    for values in inside:
        above(audit, "the bound of a node of prices", values, tree._separable.tape.objective, node.bound)
    return children


def _ordered(audit, ordered, twins, parent, children):
    """Once its twin blocks have traded places, a witness must be as feasible and as good, and must stay in a child."""
    before, separable, step = [box.copy() for box in children], twins._separable, "the order of twins"
    kept, tape, partition, ties = ordered(twins, parent, children), separable.tape, separable.partition, separable.ties
    for values in audit.recall(separable) if twins._chains else ():
        x = values.z[: tape.inputs].copy()
        for chain in twins._chains:
            slots = partition.inputs.of(partition.label[chain])[0].reshape(len(chain), -1)
            x[slots] = x[slots[np.argsort(-x[chain], kind="stable")]]
        traded, (value, error) = values_at(values.witness, tape, x), values.of(tape.objective)
        in_box(audit, step, traded, separable.box)
        meets(audit, step, traded, tape.inequalities, tape.equalities)
        meets(audit, step, traded, ties, ties.take(separable.is_equality.nonzero()[0]))
        in_ranges(audit, step, values.witness, *traded.of(tape.objective), value - error, value + error)
        if not np.isnan(x).any() and any(is_within(traded, box) for box in before):
            n = len(parent.lower)
            is_kept = any(not len(outside(traded.z[:n], traded.error[:n], box.lower, box.upper)) for box in kept)
            require(audit, step, values.witness, is_kept, lambda: "in order, it is in no child")
    return kept


WRAPPERS = [
    (search, "separate", _separate),
    (pricing.Pricing, "begin", _begin),
    (pricing.Pricing, "close", _close),
    (pricing.Pricing, "_job", _job),
    (pricing, "solve_block", _solve_block),
    (PriceSearch, "explore", _explore),
    (Symmetry, "ordered", _ordered),
]

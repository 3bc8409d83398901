"""The set on which the objective is at most a level, with its ratios multiplied out."""

from .._model.model import Limits, Model
from .._tape.rows import Rows
from .limits import clear_ratios


def may_have_convex_levels(model: Model) -> bool:
    slots = model.tape.objective.linear_part().col
    if any(soft.any() for soft in model.soft):  # an epigraph: the objective is one variable
        return len(slots) == 1 and slots[0] < model.tape.inputs and not model.soft[1].any()
    return model.after_nonconvex[slots].sum() == 1


def level_set(model: Model, level: float) -> Limits:
    """Rows that hold wherever the objective is at most `level`. An epigraph variable is replaced by its limit."""
    rows, soft = (-model.tape.objective).plus(level), model.inequalities.rows.take(model.soft[0].nonzero()[0])
    if soft.count:
        (slot,), (cost,) = (term := model.tape.objective.linear_part()).col, term.val
        eased = (soft.col == slot) & (soft.val * cost > 0)
        at_limit = soft.sum_terms(soft.val * eased) * (level - model.cost[0]) / cost
        rows = Rows.stack([rows, soft.where(~eased).plus(at_limit)])
    return clear_ratios(model.tape, Limits.of(rows.tidy()), model.after_nonconvex)

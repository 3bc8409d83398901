"""The steps that read, rewrite and check a model, and the claims that a solve ends with."""

import numpy as np

from cvxratio import _driver
from cvxratio._presolve import passes, preparation
from cvxratio._presolve.signs import Signs
from cvxratio._provers.blocks import single
from cvxratio._reading.compiled import Compiled
from cvxratio._reading.variables import values_kept
from cvxratio._run.record import Record

from .checks import above, in_box, in_cones, in_ranges, meets, require
from .points import RELATIVE


def same_model(audit, step, tape):
    """Each witness is feasible on this tape, and has the value that it has as typed."""
    for values in audit.on(tape):
        witness, undefined = values.witness, np.isinf(values.z).nonzero()[0]
        require(audit, step, witness, not len(undefined), lambda slots=undefined: f"the slots {slots} have no value")
        meets(audit, step, values, tape.inequalities, tape.equalities)
        for cone in tape.cones:
            in_cones(audit, step, witness, cone.kind, cone.shape, *values.of(cone.rows))
        if witness.value is not None:
            value, error = values.of(tape.objective)
            in_ranges(audit, step, witness, value, error + RELATIVE * abs(witness.value), witness.value, witness.value)


def _read(audit, read, compiled):
    tape = read(compiled)
    if not audit.recall(compiled):
        audit.remember(compiled, True)  # `point` may read the tape again
        layout = compiled.lowered.layout
        for witness in audit.every:
            with values_kept(layout.variables):
                layout.write(None)
                for variable, value in witness.given.items():
                    variable.save_value(np.asarray(value) + 0.0)
                witness.x = compiled.point()
    same_model(audit, "the reading", tape)
    return tape


def _check(audit, check, lowered, tape, *args, **keywords):
    same_model(audit, "a rewrite or a change of coordinates", tape)
    checked = check(lowered, tape, *args, **keywords)
    model, ratios, ends = checked.model, checked.model.ratios, checked.model.ratios.h_range
    is_settled = not (checked.doubtful.any() or (checked.unproved.any() and lowered is not None))
    for values in audit.on(tape):
        h, error = values.of(ratios.h)
        settled = ~(checked.doubtful | checked.unproved)[ratios.slots]
        in_ranges(audit, "a denominator's sign", values.witness, h[settled], error[settled], 0.0, np.inf)
        in_box(audit, "the variables' bounds", values, model.bounds)
        if is_settled:
            in_ranges(audit, "a denominator's range", values.witness, h, error, ends.lower, ends.upper)
            in_box(audit, "the range of a slot", values, model.box)
            meets(audit, "a cleared constraint", values, model.inequalities.rows, model.equalities.rows)
            above(audit, "the check's bound", values, tape.objective, checked.bound)
    return checked


def _range(audit, range_of, signs, rows):
    lower, upper = range_of(signs, rows)
    for values in audit.on(signs.tape):
        in_ranges(audit, "a sign", values.witness, *values.of(rows), lower, upper)
    return lower, upper


def _fix_phases(audit, rewrite, tape, phases, *args):
    audit.phases = phases
    return rewrite(tape, phases, *args)


def _other_sides(audit, on_sides, prepared, sides, *args):
    """The positive side was found empty. With one concave denominator, the exempt witnesses are all on the other."""
    for witness in audit.witnesses:
        require(audit, "the choice of a side", witness, False, lambda: "its side was found empty")
    if np.count_nonzero(sides) == 1:
        audit.witnesses = [witness for witness in audit.every if witness.is_beyond_one]
    checked = on_sides(prepared, sides, *args)
    audit.passed["the choice of a side"] += 1
    return checked


def _raise_bound(audit, raise_bound, record, bound):
    if record.state.why_unprovable is None and record.model is not None:
        for values in audit.on(record.model.tape):
            above(audit, "a bound", values, record.model.tape.objective, bound)
    return raise_bound(record, bound)


def _run(audit, run, driver):
    run(driver)
    for witness in audit.every:
        require(audit, "the status", witness, driver.outcome.status != "infeasible", lambda: 'it is "infeasible"')


WRAPPERS = [
    (Compiled, "tape", _read),
    (preparation, "check", _check),
    (single, "check", _check),
    (Signs, "range_of", _range),
    (passes, "with_fixed_phases", _fix_phases),
    (preparation.Preparation, "on_sides", _other_sides),
    (Record, "raise_bound", _raise_bound),
    (_driver.Driver, "run", _run),
]

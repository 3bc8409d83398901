"""What it means for a step to admit a witness. An entry that is NaN is unknown, and passes."""

import numpy as np

from cvxratio._verify.cones import contains

from .points import RELATIVE, Values


class Lost(AssertionError):
    """A step has lost a feasible point."""

    def __init__(self, step, witness, how):
        super().__init__(f"{step} loses the witness {witness.name}: {how}")
        self.step = step


def require(audit, step, witness, holds, how):
    """`how` writes the evidence."""
    if not holds:
        audit.lost = audit.lost or Lost(step, witness, how())
        raise audit.lost
    audit.passed[step] += 1


def outside(z, error, lower, upper):
    return ((z + error < lower) | (z - error > upper)).nonzero()[0]


def is_within(values, box, but=()):
    """Is it in the box by more than a check could doubt?"""
    n = len(box.lower)
    return set(outside(values.z[:n], 1e-6 * values.error[:n], box.lower, box.upper)) <= set(but)


def in_ranges(audit, step, witness, z, error, lower, upper):
    lower, upper = np.broadcast_to(lower, z.shape), np.broadcast_to(upper, z.shape)
    missed = outside(z, error, lower, upper)

    def how():
        return f"entry {(k := missed[0])} is {z[k]:.12g}, outside [{lower[k]:.12g}, {upper[k]:.12g}]"

    require(audit, step, witness, not len(missed), how)


def in_box(audit, step, values, box):
    n = len(box.lower)
    in_ranges(audit, step, values.witness, values.z[:n], values.error[:n], box.lower, box.upper)


def meets(audit, step, values, inequalities, equalities=None):
    in_ranges(audit, step, values.witness, *values.of(inequalities), 0.0, np.inf)
    if equalities is not None:
        in_ranges(audit, step, values.witness, *values.of(equalities), 0.0, 0.0)


def in_cones(audit, step, witness, kind, shape, s, error):
    """Each single cone of a run whose entries are all known."""
    if kind in ("zero", "nonneg"):
        in_ranges(audit, step, witness, s, error, 0.0, 0.0 if kind == "zero" else np.inf)
        return
    lengths = shape if kind in ("soc", "rotated") else np.full(len(shape), len(s) // len(shape))
    is_known = np.add.reduceat(np.isnan(s), lengths.cumsum() - lengths) == 0
    if is_known.any():
        s, error = s[is_known.repeat(lengths)], error[is_known.repeat(lengths)]
        if kind == "psd":  # the verifier limits the errors beside the diagonal, but not those on it
            error = np.full_like(error, error.sum())
        holds = contains(kind, shape[is_known], s, error)
        require(audit, step, witness, holds, lambda: f"{s} is outside its {kind} cones")


def in_program(audit, step, values, program):
    """`values` are those of the program's own variables."""
    in_box(audit, step, values, program.ranges())
    matrix = program.matrix.where(program.matrix.val != 0)
    s, error = values.of(matrix)
    s, error = s + program.offset, error + RELATIVE * np.abs(program.offset)
    linear = [("zero", slice(program.zero), None), ("nonneg", slice(program.zero, program.zero + program.nonneg), None)]
    for kind, rows, shape in [*linear, *program.runs()]:
        in_cones(audit, step, values.witness, kind, shape, s[rows], error[rows])


def in_space(values, space):
    """The values of a program's variables, for those of the slots."""
    values = values.padded(space.width)
    z, error = values.z[space.columns], values.error[space.columns]
    return Values(values.witness, (z - space.center) / space.size, error / space.size + RELATIVE)


def above(audit, step, values, objective, bound):
    in_ranges(audit, step, values.witness, *values.of(objective), bound, np.inf)


def is_below(values, objective, level):
    (value,), (error,) = values.of(objective)
    return bool(value + error < level)

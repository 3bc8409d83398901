"""The answers of `is_dfp()` and `explain()`."""

import numpy as np

from .._convex.solver import Solvers
from .._driver import Outcome
from .._reading.compiled import Compiled
from .._reading.text import show
from .._rules.checker import Checked
from .._rules.preparation import Preparation
from .._tape.rows import Array
from ..errors import DFPError

_MOST_LISTED = 25


def is_dfp(preparation: Preparation) -> bool:
    try:
        return not _checked(preparation)[1].faults
    except DFPError:
        return False


def explain(preparation: Preparation, outcome: Outcome | None) -> str:
    try:
        with np.errstate(all="ignore"):
            report = _report(*_checked(preparation))
    except DFPError as error:
        return _verdict([str(error)])
    lacked = None if outcome is None else outcome.lacked
    return report if lacked is None else f"{report}\n\nThe last solve has no proof, because {lacked}."


def _checked(preparation: Preparation) -> tuple[Compiled, Checked]:
    with np.errstate(all="ignore"):
        return preparation.checked(Solvers(), disguises=True, allow_unset=True)


def _report(compiled: Compiled, checked: Checked) -> str:
    model, graph = checked.model, compiled.lowered.graph
    count = len(model.ratios.slots)
    sense = "Minimise" if compiled.lowered.sign > 0 else "Maximise"
    integers = int(model.tape.integer.sum())
    kinds = {"real variable": model.tape.inputs - 1 - integers, "integer variable": integers}
    variables = " and ".join(_count(number, kind) for kind, number in kinds.items() if number) or "no variables"
    lines = [f"{sense} over {variables}, with {_count(count, 'ratio')}."]
    groups, first = [], model.tape.inputs
    for node, entries in model.tape.nodes:
        if len(members := _between(model.ratios.slots, first, first + len(entries))):
            groups.append((node.first, node.source, members))
        first += len(entries)
    for _, source, members in sorted(groups, key=lambda group: group[0])[:_MOST_LISTED]:
        lines += [
            "",
            show(source) + (f"  ({len(members)} entries)" if len(members) > 1 else ""),
            *_describe(checked, members),
        ]
    lines += _more(len(groups))
    if graph.rewrites:
        lines += ["", "Rewritten:", *(f"  {show(source)}: {how}" for source, how in graph.rewrites[:_MOST_LISTED])]
        lines += _more(len(graph.rewrites))
    lines += [line for warning in checked.warnings for line in ("", warning)]
    if unset := compiled.unset_parameters():
        names = ", ".join(parameter.name() for parameter in unset)
        lines += ["", f"Signs are not checked until these Parameters have values, and ones stand in for them: {names}."]
    return "\n".join([*lines, "", _verdict(checked.faults)])


def _verdict(faults: list[str]) -> str:
    if not faults:
        return "The model follows the rules (DFP)."
    return "\n\n".join(["The model is not DFP. It breaks these rules:", *faults])


def _describe(checked: Checked, members: Array) -> list[str]:
    model, curvature = checked.model, checked.describer.curvature
    ratios = model.ratios
    f, h, slots = ratios.f.take(members), ratios.h.take(members), ratios.slots[members]
    lower, upper = model.box.range_of(f)
    f_sign = (
        "nonnegative" if (lower >= 0).all() else "nonpositive" if (upper <= 0).all() else "not known to keep one sign"
    )
    h_sign = "positive" if not checked.doubtful[slots].any() else "NOT positive"
    convex, concave, exact = ratios.convex[members], ratios.concave[members], model.exact[members]
    cleared = np.isin(slots, np.concatenate([model.inequalities.cleared, model.equalities.cleared]))
    notes = {
        "negative denominator, so both parts are negated": checked.flipped[slots],
        "must count as convex (it is minimised)": convex & ~concave,
        "must count as concave (it is maximised)": concave & ~convex,
        "must count as affine": convex & concave,
        "convex in disguise: solved exactly, with no branching": exact & convex,
        "concave in disguise: solved exactly, with no branching": exact & ~convex,
        "compared with a constant: multiplied out into a convex constraint": cleared,
    }
    lines = [f"  numerator:   {curvature.name(f)}, {f_sign}", f"  denominator: {curvature.name(h)}, {h_sign}"]
    return lines + [
        f"  {note}" + ("" if flags.all() else f" ({flags.sum()} of them)")
        for note, flags in notes.items()
        if flags.any()
    ]


def _between(slots: Array, first: int, end: int) -> Array:
    return np.arange(slots.searchsorted(first), slots.searchsorted(end))


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _more(count: int) -> list[str]:
    return [f"... and {count - _MOST_LISTED} more"] if count > _MOST_LISTED else []

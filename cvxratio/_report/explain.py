"""The answers of `is_dfp()` and `explain()`."""

import re

import numpy as np

from .._convex.solver import Solvers
from .._driver import Outcome
from .._presolve.admission import SOLVE_TAKES_IT
from .._presolve.checker import Checked
from .._presolve.preparation import Preparation
from .._provers.blocks.description import describe
from .._provers.blocks.separation import separate
from .._reading.compiled import Compiled
from .._reading.text import show
from .._settings import MOST_LISTED
from ..errors import DFPError
from .conflict import Conflict
from .ending import describe_ending
from .terms import atoms_in_use, by_source, describe_atoms, describe_ratios


def is_dfp(preparation: Preparation) -> bool:
    try:
        return not _checked(preparation)[1].faults
    except DFPError:
        return False


def explain(preparation: Preparation, outcome: Outcome | None, conflict: Conflict | None) -> str:
    try:
        with np.errstate(all="ignore"):
            compiled, checked = _checked(preparation)
            paragraphs = [_report(compiled, checked)]
    except DFPError as error:
        return _verdict([str(error)], False)
    if checked.faults or conflict is None:  # that an infeasible model follows the rules would only mislead
        paragraphs.append(_verdict([fault() for fault in checked.faults], not checked.refusals))
    if outcome is not None:
        paragraphs.append(describe_ending(preparation, outcome, conflict))
    return "\n\n".join(paragraphs)


def _checked(preparation: Preparation) -> tuple[Compiled, Checked]:
    with np.errstate(all="ignore"):
        return preparation.checked(Solvers(), disguises=True, allow_unset=True, routes=True)


def _report(compiled: Compiled, checked: Checked) -> str:
    model, tape = checked.model, checked.model.tape
    sense = "Minimise" if compiled.lowered.sign > 0 else "Maximise"
    integers = int(tape.integer.sum())
    kinds = {"real variable": tape.inputs - 1 - integers, "integer variable": integers}
    variables = " and ".join(_count(number, kind) for kind, number in kinds.items() if number) or "no variables"
    lines = [f"{sense} over {variables}, with {_count(len(model.ratios.slots), 'ratio')}."]
    atoms = sorted(by_source(tape, atoms_in_use(checked)), key=lambda group: not model.nonconvex_atoms[group[1]].any())
    for groups, lines_on in ((by_source(tape, tape.is_ratio), describe_ratios), (atoms, describe_atoms)):
        for source, slots in groups[:MOST_LISTED]:
            entries = f"  ({len(slots)} entries)" if len(slots) > 1 and source.size > 1 else ""
            lines += ["", show(source) + entries, *lines_on(checked, slots)]
        lines += _more(len(groups))
    if rewrites := [*compiled.lowered.graph.rewrites, *checked.rewrites]:
        lines += ["", "Rewritten:", *(f"  {show(source)}: {how}" for source, how in rewrites[:MOST_LISTED])]
        lines += _more(len(rewrites))
    if not checked.refusals and model.why_unprovable is None and (separable := separate(model)) is not None:
        lines += ["", describe(separable, model, compiled.lowered)]
    lines += [line for warning in checked.warnings for line in ("", warning)]
    if unset := compiled.unset_parameters():
        names = ", ".join(parameter.name() for parameter in unset)
        lines += ["", f"Signs are not checked until these Parameters have values, and ones stand in for them: {names}."]
    return "\n".join(lines)


def _verdict(faults: list[str], is_taken: bool) -> str:
    if not faults:
        return "The model follows the rules (DFP)."
    ending = SOLVE_TAKES_IT if is_taken else "No method takes this model as it stands."
    return "\n\n".join(["The model is not DFP. It breaks these rules:", *_each_rule_once(faults), ending])


def _each_rule_once(faults: list[str]) -> list[str]:
    """A model that is typed in a loop repeats its fault. The first line of each says where, and the rest the rule."""
    alike: dict[str, list[str]] = {}
    for fault in dict.fromkeys(faults):
        alike.setdefault(re.sub(r"\[[^\]]*\]|[-+]?\s*\d[\d.]*(e[-+]?\d+)?", "", fault), []).append(fault)
    return [first + "\nOther terms of this form break it too." * bool(others) for first, *others in alike.values()]


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _more(count: int) -> list[str]:
    return [f"... and {count - MOST_LISTED} more"] if count > MOST_LISTED else []

"""The last paragraph of `explain()`: why the solve ended as it did, and what to try next."""

from typing import Any

from .._driver import Outcome
from .._presolve.preparation import Preparation
from .._reading.text import show
from .._reading.walk import expressions_in, variables_of
from .._settings import MOST_LISTED
from ..result import OPTIMAL, STATIONARY, USER_LIMIT
from .conflict import Conflict


def describe_ending(preparation: Preparation, outcome: Outcome, conflict: Conflict | None) -> str:
    lines = [f'The last solve ended "{outcome.status}".']
    if conflict is not None:
        return "\n".join([lines[0], *_describe_conflict(preparation, conflict)])
    lines += [outcome.warning] if outcome.warning else []
    if outcome.status == OPTIMAL:
        lines.append(f"Its value is {outcome.value:.8g}, and no feasible point is better than {outcome.bound:.8g}.")
    elif outcome.status == USER_LIMIT:
        resumes = " It starts from the point in the variables." * (outcome.value is not None)
        lines.append(f"To go on, solve again, with a higher limit if you set one.{resumes}")
    elif outcome.status == STATIONARY and outcome.lacked is not None:
        lines.append(f"It has no proof, because {outcome.lacked}.")
    for what in ("point", "bound"):  # older pickles list no tasks
        found = [task["name"] for task in (outcome.stats.extra_stats or {}).get("tasks", []) if task[what]]
        lines += [f'The {what} came from the task "{name}".' for name in found if outcome.value is not None]
    return "\n".join(lines)


def _describe_conflict(preparation: Preparation, found: Conflict) -> list[str]:
    if not (conflict := found.constraints):
        return ["No constraint is to blame. No point meets both the variables' attributes and the atoms' domains."]
    places = {id(constraint): k for k, constraint in enumerate(preparation.constraints)}
    lines = ["These constraints cannot all hold:" if len(conflict) > 1 else "This constraint cannot hold:"]
    lines += [f"  constraints[{places[id(it)]}]: {_named(it)}" for it in conflict[:MOST_LISTED]]
    lines += [f"  ... and {len(conflict) - MOST_LISTED} more"] * (len(conflict) > MOST_LISTED)
    if found.undecided:
        unsure = ", ".join(f"constraints[{places[id(it)]}]" for it in found.undecided)
        lines.append(f"The rest may be infeasible even without one of these, which could not be decided: {unsure}.")
    declared = [
        f"{variable.name()} ({', '.join(names)})"
        for variable in variables_of(expressions_in(conflict))
        if (names := [name for name, value in variable.attributes.items() if value is not None and value is not False])
    ]
    also = f", and so do the attributes of {', '.join(declared[:MOST_LISTED])}" if declared else ""
    return [*lines, f"The domains of the atoms count too{also}. Relax or remove one of these, and solve again."]


def _named(constraint: Any) -> str:
    text = show(constraint)
    return text if not constraint.label or text.startswith(constraint.label) else f"{constraint.label}: {text}"

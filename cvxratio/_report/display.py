"""How a problem shows itself in a terminal and in Jupyter."""

from html import escape

import numpy as np

from .._convex.solver import Solvers
from .._driver import Outcome
from .._presolve.preparation import Preparation
from .._reading.walk import roots, variables_of
from ..errors import DFPError


def summary(preparation: Preparation, outcome: Outcome | None) -> dict[str, str]:
    fields = {"sense": type(preparation.objective).__name__.lower()}
    try:
        variables = variables_of(roots(preparation.objective, preparation.constraints))
        fields["variables"] = str(sum(variable.size for variable in variables))
        with np.errstate(all="ignore"):
            fields["ratios"] = str(preparation.compiled(Solvers()).ratio_count())
    except (DFPError, ValueError):
        pass  # showing a faulty model must not raise; solve() and explain() say what is wrong
    fields["constraints"] = str(len(preparation.constraints))
    fields["status"] = "not solved" if outcome is None else outcome.status
    if outcome is not None:
        numbers = {"value": (outcome.value, ".8g"), "bound": (outcome.bound, ".8g"), "gap": (outcome.gap, ".2g")}
        fields |= {
            name: "none" if number is None else format(number, style) for name, (number, style) in numbers.items()
        }
    return fields


def as_text(fields: dict[str, str]) -> str:
    return f"RatioProblem({', '.join(f'{name}: {value}' for name, value in fields.items())})"


def as_html(fields: dict[str, str]) -> str:
    head, body = (
        "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
        for tag, texts in (("th", fields), ("td", fields.values()))
    )
    return f"<table><caption>RatioProblem</caption><thead><tr>{head}</tr></thead><tbody><tr>{body}</tr></tbody></table>"

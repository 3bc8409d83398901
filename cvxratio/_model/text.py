"""Short, readable names for expressions in messages."""

import re
from typing import Any

from ..errors import DFPError

_LONGEST = 160
# CVXPY prints its internal classes with all their settings; these bring the text closer to what was typed.
_TIDYING = [
    (r"\s+", " "),
    (r"\[[-+\d .e\[\]]{40,}\]", "[...]"),
    (r"PowerApprox", "power"),
    (r"PnormApprox", "norm"),
    (r"\bSum\(", "sum("),
    (r", None, False\)", ")"),
    (r"quad_over_lin\(((?:[^()]|\([^()]*\))*), 1\.0\)", r"sum_squares(\1)"),
    (r"Promote\(((?:[^()]|\([^()]*\))*), \([\d, ]*\)\)", r"(\1)"),
    (r"\+ -", "- "),
]


def show(expression: Any) -> str:
    text = str(expression)
    for pattern, replacement in _TIDYING:
        text = re.sub(pattern, replacement, text)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 45]} ... {text[-40:]}"


def refusal(term: Any, problem: str, advice: str) -> DFPError:
    return DFPError(f"The term {show(term)} {problem}.\n{advice}")

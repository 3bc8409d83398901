"""Short, readable names for expressions in messages."""

import re
from typing import Any

from ..errors import DFPError

_LONGEST = 160


def show(expression: Any) -> str:
    text = re.sub(r"\s+", " ", str(expression))
    text = (
        re.sub(r"\[[-+\d .e\[\]]{40,}\]", "[...]", text).replace("PowerApprox", "power").replace("PnormApprox", "norm")
    )
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 45]} ... {text[-40:]}"


def refusal(term: Any, problem: str, advice: str) -> DFPError:
    return DFPError(f"The term {show(term)} {problem}.\n{advice}")

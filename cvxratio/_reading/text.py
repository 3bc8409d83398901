"""Short, readable names for expressions in messages."""

import re
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import DFPError
from .walk import kind_of

_LONGEST, _MOST_NUMBERS = 160, 3
_OPERATORS = ("AddExpression", "DivExpression", "MulExpression", "multiply", "NegExpression")
# CVXPY prints its internal classes with all their settings; these bring the text closer to what was typed.
_TIDYING = [
    (r"\s+", " "),
    (r"PowerApprox", "power"),
    (r"PnormApprox", "norm"),
    (r"\bSum\(", "sum("),
    (r", None, False\)", ")"),
    (r"quad_over_lin\(((?:[^()]|\([^()]*\))*), 1\.0\)", r"sum_squares(\1)"),
    (r"Promote\(([-\w.]+), \([\d, ]*\)\)", r"\1"),
    (r"Promote\(((?:[^()]|\([^()]*\))*), \([\d, ]*\)\)", r"(\1)"),
    (r"\+ -", "- "),
]


class _ByShape(cp.Constant):
    def name(self) -> str:
        return f"<{'x'.join(map(str, self.shape))} array>"


def show(expression: Any) -> str:
    with np.printoptions(precision=4):
        text = str(_bracketed(expression))
    for pattern, replacement in _TIDYING:
        text = re.sub(pattern, replacement, text)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST * 2 // 3]} ... {text[-_LONGEST // 4 :]}"


def _bracketed(node: Any) -> Any:
    """CVXPY prints (x + 1)[0] as x + 1[0]. In this copy, a variable whose name has the brackets stands in."""
    if isinstance(node, cp.Constant) and node.size > _MOST_NUMBERS:
        return _ByShape(node.value)
    if not getattr(node, "args", None):
        return node
    args = [_bracketed(arg) for arg in node.args]
    if kind_of(node) in ("index", "special_index") and kind_of(args[0]) in _OPERATORS and not node.is_constant():
        args[0] = cp.Variable(args[0].shape, f"({args[0]})", complex=args[0].is_complex())
    return node if all(new is old for new, old in zip(args, node.args, strict=True)) else node.copy(args)


def refusal(term: Any, problem: str, advice: str) -> DFPError:
    return DFPError(f"The term {show(term)} {problem}.\n{advice}")

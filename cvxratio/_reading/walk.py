"""Visit CVXPY expression trees without recursion."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp

# CVXPY prints and evaluates by recursion, and overflows Python's stack not far beyond this.
MAX_DEPTH = 200


def roots(objective: Any, constraints: Iterable[Any]) -> list[Any]:
    return [objective.expr, *(arg for constraint in constraints for arg in constraint.args)]


def post_order(trees: Iterable[Any], seen: dict[int, int] | None = None) -> list[Any]:
    """Each node once, after its arguments. `seen` maps the nodes already visited to their depth."""
    depth = {} if seen is None else seen
    nodes = []
    stack = [(tree, False) for tree in reversed(list(trees))]
    while stack:
        node, expanded = stack.pop()
        if id(node) in depth:
            continue
        args = () if is_opaque(node) else node.args
        if args and not expanded:
            stack.append((node, True))
            stack.extend([(arg, False) for arg in reversed(args)])
            continue
        depth[id(node)] = level = 1 + max([depth[id(arg)] for arg in args]) if args else 0
        if level > MAX_DEPTH:
            raise ValueError(
                f"An expression is nested more than {MAX_DEPTH} levels deep, which is the limit. Collect the "
                "terms in a list and combine them once, with sum(terms) or cp.max(cp.hstack(terms))."
            )
        nodes.append(node)
    return nodes


def is_opaque(node: Any) -> bool:
    """Is this an atom that holds expressions of its own, so that it cannot be rebuilt from its arguments?"""
    return type(node).__name__ in ("perspective", "PartialProblem", "indicator")


def leaves(trees: Iterable[Any]) -> tuple[list[cp.Variable], list[cp.Parameter]]:
    """The variables and the Parameters, in order of first use."""
    variables: dict[int, cp.Variable] = {}
    parameters: dict[int, cp.Parameter] = {}
    for node in post_order(trees):
        if not node.args or is_opaque(node):
            variables.update({id(v): v for v in node.variables()})
            parameters.update({id(p): p for p in node.parameters()})
        elif isinstance(getattr(node, "M", None), cp.Parameter):  # huber's threshold
            parameters[id(node.M)] = node.M
        elif isinstance(getattr(node, "p", None), cp.Parameter):  # an exponent
            parameters[id(node.p)] = node.p
    return list(variables.values()), list(parameters.values())


def kind_of(node: Any) -> str:
    """The atom's class name, with CVXPY's approximate variants folded into their parents."""
    return type(node).__name__.removesuffix("Approx")

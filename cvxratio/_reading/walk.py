"""Visit CVXPY expression trees without recursion."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from scipy.sparse.linalg import ArpackNoConvergence

# CVXPY prints and evaluates by recursion, and overflows Python's stack not far beyond this.
MAX_DEPTH = 200
_OPAQUE = frozenset(["perspective", "PartialProblem", "indicator", "SuppFuncAtom"])
_SETTINGS = {"huber": "M", "Power": "p", "PowCone3D": "alpha", "PowConeND": "alpha"}  # these may hold Parameters


def roots(objective: Any, constraints: Iterable[Any]) -> list[Any]:
    return [objective.expr, *expressions_in(constraints)]


def expressions_in(constraints: Iterable[Any]) -> list[Any]:
    return [part for constraint in constraints for part in (*constraint.args, *_hidden(constraint))]


def _hidden(node: Any) -> list[Any]:
    """The expressions that a node or a constraint holds where a walk through its arguments does not look."""
    kind = kind_of(node)
    if kind == "Variable":
        held = node.attributes["bounds"] or ()
    elif kind == "PartialProblem":
        held = roots(node.args[0].objective, node.args[0].constraints)
    elif kind == "indicator":
        held = expressions_in(node.args)
    elif kind == "SuppFuncAtom":
        held = [
            *node.args,
            node._parent.x,
            *expressions_in(node._parent.constraints),
        ]
    elif kind == "perspective":
        held = [*node.args, node.f, node.f_recession]
    elif kind in _SETTINGS:
        held = [getattr(node, _SETTINGS[kind])]
    else:
        return []
    return [item for item in held if isinstance(item, cp.Expression)]


def all_nodes(trees: Iterable[Any], seen: dict[int, int] | None = None) -> list[Any]:
    """Like `post_order`, with the hidden expressions too."""
    seen, nodes = {} if seen is None else seen, []
    for node in post_order(trees, seen):
        nodes += [*all_nodes(hidden, seen), node] if (hidden := _hidden(node)) else [node]
    return nodes


def post_order(trees: Iterable[Any], seen: dict[int, int] | None = None) -> list[Any]:
    """Each node once, after its arguments. `seen` maps the nodes already visited to their depth."""
    depth = {} if seen is None else seen
    nodes = []
    stack = list(trees)[::-1]
    while stack:
        if id(node := stack[-1]) in depth:
            stack.pop()
            continue
        level = 0
        for arg in () if type(node).__name__ in _OPAQUE else reversed(node.args):
            if (below := depth.get(id(arg))) is None:
                stack.append(arg)
            elif below >= level:
                level = below + 1
        if stack[-1] is not node:  # it comes up again once its arguments are done
            continue
        depth[id(stack.pop())] = level
        if level > MAX_DEPTH:
            raise ValueError(
                f"An expression is nested more than {MAX_DEPTH} levels deep, which is the limit. Collect the "
                "terms in a list and combine them once, with sum(terms) or cp.max(cp.hstack(terms))."
            )
        nodes.append(node)
    return nodes


def is_opaque(node: Any) -> bool:
    """Is this an atom that holds expressions of its own, so that it cannot be rebuilt from its arguments?"""
    return type(node).__name__ in _OPAQUE


def variables_of(trees: Iterable[Any]) -> list[cp.Variable]:
    """In order of first use."""
    holders = [node for node in post_order(trees) if not node.args or is_opaque(node)]
    return list({id(variable): variable for node in holders for variable in node.variables()}.values())


def parameters_of(trees: Iterable[Any]) -> list[cp.Parameter]:
    """In order of first use, wherever they hide."""
    return [node for node in all_nodes(trees) if isinstance(node, cp.Parameter)]


def parameters_in_settings(node: Any) -> list[cp.Parameter]:
    """The Parameters that a node or a constraint holds outside its arguments."""
    return parameters_of(_hidden(node))


def is_convex_model(objective: Any, constraints: list[Any]) -> bool:
    try:
        return all(part.is_dcp() for part in (objective, *constraints))
    except ArpackNoConvergence:
        return False


def kind_of(node: Any) -> str:
    """The atom's class name, with CVXPY's approximate variants folded into their parents."""
    return type(node).__name__.removesuffix("Approx")

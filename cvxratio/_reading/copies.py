"""Make expressions that were unpickled or deep-copied safe to use in this process."""

from typing import Any

from cvxpy.lin_ops.lin_utils import ID_COUNTER

from .walk import all_nodes, roots


def adopt(objective: Any, constraints: list[Any]) -> None:
    duals = [variable for constraint in constraints for variable in constraint.dual_variables]
    for item in (*all_nodes(roots(objective, constraints)), *constraints, *duals):
        # A deep copy has new ids, but its cached canonical form has the old ones.
        for name in [name for name in vars(item) if name.endswith("canonical_form")]:
            delattr(item, name)
        # CVXPY counts from 1 in each process, and takes two objects with one id for the same.
        ID_COUNTER.count = max(ID_COUNTER.count, getattr(item, "id", 0) + 1)

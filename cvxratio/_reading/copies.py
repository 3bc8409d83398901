"""Make expressions that were unpickled or deep-copied safe to use in this process."""

from typing import Any

from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.transforms.suppfunc import SuppFunc
from cvxpy.utilities.canonical import Canonical


def adopt(objective: Any, constraints: list[Any]) -> None:
    """Visits every CVXPY object that they hold, since atoms and constraints keep expressions in many places."""
    waiting, seen = [objective, *constraints], set()
    while waiting:
        item = waiting.pop()
        if isinstance(item, list | tuple):
            waiting += item
        elif isinstance(item, Canonical | SuppFunc) and id(item) not in seen:
            seen.add(id(item))
            # A deep copy has new ids, but its cached canonical form has the old ones.
            for name in [name for name in vars(item) if name.endswith("canonical_form")]:
                delattr(item, name)
            # CVXPY counts from 1 in each process, and takes two objects with one id for the same.
            ID_COUNTER.count = max(ID_COUNTER.count, getattr(item, "id", 0) + 1)
            waiting += vars(item).values()

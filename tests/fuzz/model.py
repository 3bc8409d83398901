"""A random model as source text, and the standalone script that solves it."""

import re
from dataclasses import dataclass, field

import numpy as np

GAP_REL = 1e-4


@dataclass
class Constraint:
    left: str
    relation: str
    right: str
    unit: float = 1.0
    typed: str | None = None  # what the product is given, if NumPy cannot read that or would lose digits to it


@dataclass
class Model:
    """The oracle works in natural units, in which the data are near 1: x / units, and objective / objective_unit."""

    kinds: list[str]  # "continuous", "integer" or "boolean"
    units: np.ndarray
    lower: np.ndarray  # a box around the feasible set, in natural units like `anchor` and `start`
    upper: np.ndarray
    anchor: np.ndarray  # the constraints are built to hold here, unless the set is meant to be empty
    sense: str = "Minimize"
    objective: str = "0"
    objective_unit: float = 1.0
    from_ratios: str | None = None  # the leading arguments, if the objective is given that way
    constraints: list[Constraint] = field(default_factory=list)
    bounds_attribute: bool = False  # the box is part of the variables' declaration
    poles: list[str] = field(default_factory=list)  # must be positive; in natural units
    domains: list[str] = field(default_factory=list)  # must not be negative
    data: dict[str, np.ndarray] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)  # data that stand beside a vector expression, entry by entry
    parameters: dict[str, float] = field(default_factory=dict)  # with the factor on their value in an earlier solve
    solved_before: bool = False
    start: np.ndarray | None = None
    options: dict = field(default_factory=dict)
    follows_rule: bool = True  # False where a refusal is a right answer
    features: set[str] = field(default_factory=set)

    @property
    def sign(self):
        return 1.0 if self.sense == "Minimize" else -1.0

    @property
    def whole(self):
        return np.array([kind != "continuous" for kind in self.kinds])

    def script(self):
        """Source that leaves the solved `problem` and its variable `x` behind."""
        rows = [f"    {c.typed or f'{c.left} {c.relation} {c.right}'}," for c in self.constraints]
        if self.from_ratios:
            problem = f"RatioProblem.from_ratios({self.from_ratios}, constraints=constraints)"
        else:
            problem = f"RatioProblem(cp.{self.sense}({self.objective}), constraints)"
        body = ["constraints = [", *rows, "]", f"problem = {problem}"]
        words = set(re.findall(r"\w+", "\n".join(body)))
        used = [name for name in self.data if name in words]
        solve = f"problem.solve({', '.join(f'{name}={value!r}' for name, value in self.options.items())})"
        head = ["import cvxpy as cp", "import numpy as np", "", "from cvxratio import DFPError, RatioProblem", ""]
        lines = [*head, *self._variables(), *map(self._declare, used), *body]
        if self.solved_before and (parameters := [name for name in used if name in self.parameters]):
            lines += [f"{name}.value = {self.parameters[name]} * {name}.value" for name in parameters]
            lines += ["try:", f"    {solve}", "except DFPError:", "    pass"]
            lines += [f"{name}.value = {_literal(self.data[name])}" for name in parameters]
        return "\n".join([*lines, *self._start(), solve, ""])

    @property
    def _is_one_vector(self):
        return len(set(self.kinds)) == 1

    def _variables(self):
        if self._is_one_vector:
            return [f"x = cp.Variable({', '.join([str(len(self.kinds)), *self._attributes(0, slice(None))])})"]
        names = [f"x{j}" for j in range(len(self.kinds))]
        lines = [f"{name} = cp.Variable({', '.join(self._attributes(j, j))})" for j, name in enumerate(names)]
        return [*lines, f"x = cp.hstack([{', '.join(names)}])"]

    def _attributes(self, j, entries):
        kind = self.kinds[j]
        found = [] if kind == "continuous" else [f"{kind}=True"]
        if self.bounds_attribute and kind != "boolean":
            lower, upper = (self.lower * self.units)[entries], (self.upper * self.units)[entries]
            nonneg = np.all(lower == 0) and np.all(upper == np.inf)
            found.append("nonneg=True" if nonneg else f"bounds=[{_literal(lower)}, {_literal(upper)}]")
        return found

    def _declare(self, name):
        value = self.data[name]
        if name in self.parameters:
            return f"{name} = cp.Parameter({value.shape}, value={_literal(value)})"
        return f"{name} = {_literal(value)}"

    def _start(self):
        if self.start is None:
            return []
        start = self.start * self.units
        if self._is_one_vector:
            return [f"x.value = {_literal(start)}"]
        return [f"x{j}.value = {_literal(value)}" for j, value in enumerate(start)]


def _literal(value):
    text = repr(np.asarray(value, dtype=float).tolist()).replace("inf", "np.inf")
    return f"np.array({text})" if np.ndim(value) else text

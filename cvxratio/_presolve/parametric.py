"""Subproblem (10) as a DPP problem of CVXPY's, in the user's own expressions."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._convex.solver import Solvers
from .._reading.coefficients import dense
from .._reading.quotients import parts_of, substituted, with_norms
from .._reading.text import refusal, show
from .._reading.walk import kind_of, post_order
from .._tape.rows import Array, Rows
from ..errors import DFPError
from .admission import admit
from .checker import Checked
from .preparation import Preparation

_NEEDS = (
    "Subproblem (10) exists for a weighted sum of ratios with any added DCP term, where each numerator, denominator "
    "and constraint is DCP as it is typed. solve() with its default back end needs none of this."
)


@dataclass
class _Factor:
    """A vector of numerators or of denominators, and the Parameter that multiplies it in the objective."""

    expression: Any
    coefficient: cp.Parameter
    span: slice  # its ratios


def parametric(preparation: Preparation) -> "Parametric":
    """It is built once, so CVXPY compiles it once, unless a Parameter changes the sign of a denominator."""
    preparation.subproblem = preparation.subproblem or Parametric(preparation)
    preparation.subproblem.follow_signs()
    return preparation.subproblem


class Parametric:
    """Building it raises `DFPError` if the model has no such problem, or CVXPY would not take it."""

    def __init__(self, preparation: Preparation) -> None:
        self._preparation = preparation
        self.beta: Array | None = None
        self.u: Array | None = None
        self._sign = 1.0 if isinstance(preparation.objective, cp.Minimize) else -1.0
        self._numerators: list[_Factor] = []
        self._denominators: list[_Factor] = []
        self._links: list[Any] = []
        self._terms: list[Any] = []
        checked, goal = self._checked(allow_unset=True), preparation.objective.expr
        self._flipped = checked.flipped
        in_objective = {id(node) for node in post_order([goal])}
        nodes = [it for it in checked.model.tape.ratio_nodes() if id(it[0].source) in in_objective]
        self.slots = np.concatenate([np.zeros(0, dtype=np.int64), *(slots for _, _, slots in nodes)])
        self._require_a_sum(checked)
        for node, entries, slots in nodes:
            self._add_ratios(node.source, entries, checked.flipped[slots])
        self._tangent = self._tangent_terms()
        self.constraints = [self._cleared(constraint, checked) for constraint in preparation.constraints]

        sources = {id(node.source) for node, _, _ in nodes}
        rest = with_norms(substituted(goal, lambda it: cp.Constant(np.zeros(it.shape)) if id(it) in sources else None))
        if not type(preparation.objective)(rest).is_dcp():
            raise DFPError(f"Beside its ratios, the objective is not DCP as it is typed.\n{_NEEDS}")
        is_void = not rest.variables() and not rest.parameters() and not rest.value
        objective = type(preparation.objective)(sum(self._terms + [rest] * (not is_void)))
        self.problem = cp.Problem(objective, [own for own, _ in self.constraints] + self._links)

    def follow_signs(self) -> None:
        """Build the problem anew if a denominator has changed sign. The user may hold it, so it stays one object."""
        if not np.array_equal(self._checked(allow_unset=True).flipped, self._flipped):
            new = Parametric(self._preparation)
            self.problem.__dict__ = vars(new.problem)
            vars(self).update(vars(new), problem=self.problem)

    def from_variables(self) -> tuple[Array, Array]:
        """Beta and u by equation (23)."""
        f, h = self._values(self._numerators), self._values(self._denominators)
        return f / h, 1 / np.abs(h)

    def assign(self, beta: Array, u: Array) -> None:
        """Where beta's sign would give -beta * h the wrong curvature, h is replaced by its tangent."""
        checked = self._checked(allow_unset=False)
        weights = self._sign * checked.model.cost[self.slots] * np.where(checked.flipped[self.slots], -u, u)
        if any(self._unfit(part, weights[part.span]).any() for part in self._numerators):
            raise DFPError(f"A weight has the wrong sign for the curvature of its numerator.\n{_NEEDS}")
        below = -weights * beta
        nonconvex = [(part.expression, self._unfit(part, below[part.span])) for part in self._denominators]
        self._set_tangent([(h, unfit) for h, unfit in nonconvex if unfit.any()])
        for part in self._numerators:
            part.coefficient.save_value(weights[part.span])
        for part, (_, unfit) in zip(self._denominators, nonconvex, strict=True):
            part.coefficient.save_value(below[part.span] - unfit)
        self.beta, self.u = beta, u

    # ---- Building the problem

    def _checked(self, allow_unset: bool) -> Checked:
        with np.errstate(all="ignore"):
            checked = self._preparation.checked(Solvers(), disguises=False, allow_unset=allow_unset)[1]
        admit(checked, "MN", keeps_to_the_rule=True)
        if checked.rewrites:
            raise refusal(checked.rewrites[0][0], "follows the rule only after it is rewritten", _NEEDS)
        return checked

    def _require_a_sum(self, checked: Checked) -> None:
        tape = checked.model.tape
        in_use = tape.upstream(tape.objective)
        for layer in tape.layers:
            rows = Rows.stack([layer.members(in_use[layer.out].nonzero()[0])[0], layer.second])
            if len(inner := np.intersect1d(rows.col, self.slots)) and in_use[layer.out].any():
                raise refusal(tape.source(inner[0])[0], "is inside an atom or another ratio", _NEEDS)

    def _add_ratios(self, source: Any, entries: Array, flipped: Array) -> None:
        parts = parts_of(source, entries)
        if parts is None or not all(part.is_dcp() for part in parts):
            raise refusal(source, "is not a quotient of two DCP expressions", _NEEDS)
        first = self._numerators[-1].span.stop if self._numerators else 0
        for parts_so_far, name, e in zip((self._numerators, self._denominators), "fh", parts, strict=True):
            sign = {} if e.is_affine() else {"nonneg" if e.is_convex() == (self._sign > 0) else "nonpos": True}
            label = f"{'w_u' if name == 'f' else 'minus_w_u_beta'}_{len(parts_so_far)}"
            parts_so_far.append(_Factor(e, cp.Parameter(e.size, name=label, **sign), slice(first, first + e.size)))
            if e.parameters():  # a product of two Parameters is not DPP
                t = cp.Variable(e.size, name=f"{name}_{len(parts_so_far) - 1}")
                self._links.append(t == e if e.is_affine() else t >= e if e.is_convex() else t <= e)
                e = t
            self._terms.append(parts_so_far[-1].coefficient @ e)
        self._keep_sign(parts[1], flipped)

    def _keep_sign(self, h: Any, flipped: Array) -> None:
        """The domain of a curved denominator: where a concave one is positive, or a convex one negative."""
        entries = (flipped.ravel() == h.is_convex()).nonzero()[0]
        if len(entries) and h.is_dcp() and not (h.is_affine() or h.is_nonneg() or h.is_nonpos()):
            h = h if len(entries) == flipped.size else cp.vec(h + np.zeros(flipped.shape), order="C")[entries]
            self._links.append(h <= 0 if h.is_convex() else h >= 0)

    def _tangent_terms(self) -> dict[cp.Variable | None, cp.Parameter]:
        """A slope for each variable of the curved denominators whose ratios may change sign, and a constant."""
        pairs = zip(self._numerators, self._denominators, strict=True)
        curved = [h.expression for f, h in pairs if not (h.expression.is_affine() or f.expression.is_nonneg())]
        variables = {id(variable): variable for h in curved for variable in h.variables() if variable.is_real()}
        tangent: dict[cp.Variable | None, cp.Parameter] = {
            variable: cp.Parameter(variable.size, name=f"tangent_{variable.name()}") for variable in variables.values()
        }
        self._terms += [slope @ cp.vec(variable, order="F") for variable, slope in tangent.items()]
        if tangent:
            tangent[None] = cp.Parameter(name="tangent_constant")
            self._terms.append(tangent[None])
        return tangent

    def _cleared(self, constraint: Any, checked: Checked) -> tuple[Any, Any]:
        """The constraint as DCP, and the denominator that it was multiplied by."""
        if constraint.is_dcp():
            return constraint, 1.0
        args, tape = [with_norms(arg) for arg in constraint.args], checked.model.tape
        factor: Any = 1.0
        for node, _, slots in tape.ratio_nodes() if kind_of(constraint) in ("Inequality", "Equality") else ():
            for side, (own, limit) in enumerate((constraint.args, constraint.args[::-1])):
                if own is node.source and kind_of(own) == "DivExpression" and limit.is_constant():
                    flipped = checked.flipped[slots].reshape(own.shape)
                    f, factor = (with_norms(arg) for arg in own.args)
                    self._keep_sign(factor, flipped)
                    if flipped.any():
                        f, factor = (cp.multiply(np.where(flipped, -1.0, 1.0), part) for part in (f, factor))
                    args[side], args[1 - side] = f, cp.multiply(limit, factor)
        if kind_of(constraint) not in ("Inequality", "Equality") or not (own := type(constraint)(*args)).is_dcp():
            raise DFPError(f"The constraint {show(constraint)} is not DCP, nor a limit on one ratio.\n{_NEEDS}")
        return own, factor

    # ---- Setting its numbers

    def _values(self, parts: list[_Factor]) -> Array:
        values = [part.expression.value for part in parts]
        if any(value is None for value in values):
            raise ValueError("update() takes beta and u from the variables. Give each a .value, or pass beta= and u=.")
        return np.concatenate([np.zeros(0), *map(dense, values)])

    @staticmethod
    def _unfit(part: _Factor, values: Array) -> Array:
        """Those of the values that the Parameter's sign does not allow, and zero for the others."""
        is_nonneg, is_nonpos = part.coefficient.is_nonneg(), part.coefficient.is_nonpos()
        return values * ((is_nonneg & (values < 0)) | (is_nonpos & (values > 0)))

    def _set_tangent(self, nonconvex: list[tuple[Any, Array]]) -> None:
        values = {key: np.zeros(parameter.shape) for key, parameter in self._tangent.items()}
        for h, weights in nonconvex:
            slopes = h.grad if h.value is not None else {}
            if not slopes or any(slope is None or key not in values for key, slope in slopes.items()):
                raise ValueError(
                    f"With this sign of beta, the term in {show(h)} is not convex, and it has no tangent here. "
                    "Start from a point where the ratio is positive, or pass a beta that is not negative."
                )
            values[None] += weights @ h.value
            for variable, slope in slopes.items():
                gradient = dense(slope).reshape(variable.size, -1) @ weights
                values[variable] += gradient
                values[None] -= gradient @ np.ravel(variable.value, order="F")
        for key, parameter in self._tangent.items():
            parameter.save_value(values[key])

"""Newton's step (23), made to converge.

At alpha = (23), the subproblem has the objective's value and slope at x. Its solution y is therefore a
descent direction, and what it promises measures stationarity in the objective's own units. The full
step is taken while it delivers. Otherwise the true objective is searched, which costs no solve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._convex.answer import Status
from .._convex.subproblem import Solution, TapeSubproblem
from .._model.objective import is_zero, magnitude, resolution
from .._model.points import Point
from .._run.options import Options
from .._settings import HUGE, SOLVER_TOLERANCE
from .._tape.intervals import Box
from .._verify.tolerances import EPSILON
from .._verify.verdicts import Unbounded
from ..result import STALLED, STATIONARY
from .acceleration import STRICT, Acceleration
from .backtracking import Backtracking
from .merit import Merit
from .step import Step, Steps
from .trust_region import DAMPED, TrustRegion
from .unbounded import pole_near, ray_through

# The promised gain is quadratic in the distance to a smooth minimum, so the loop aims at this share of `tol`.
_POLISH = 1e-2
_LENIENCY = 100  # where no step gains anything, this many times `tol` still counts as converged
_SLOW, _VERY_SLOW = 0.01, 0.2  # promises that shrink no faster call for shortcuts, and for ones that cost a solve
_POOR = 0.25  # a step that delivers less of its promise narrows the trust region
_PLUNGE = 10  # a gain of this many times the objective suggests a pole
_NO_GAIN = 4 * EPSILON  # beside the objective
_MOST_CANCELLED = 1e-2  # gains are measured against the value, or this share of its terms if that is more
# What the history calls a full step.
_PHASE = {"N": "N", "QT": "safeguard", "projection": "safeguard"}


@dataclass(slots=True)
class Proposal:
    """What the subproblem at x proposes."""

    x: Point
    y: Point
    solution: Solution
    radius: float  # of the trust region
    promise: float  # the gain that the subproblem predicts at y
    gain: float  # the true one
    scale: float  # what gains are measured against

    @property
    def residual(self) -> float:
        return self.promise / min(self.radius, 1.0) / self.scale


class Safeguard:
    def __init__(self, subproblem: TapeSubproblem, options: Options, merit: Merit, within: Box | None = None) -> None:
        self.subproblem, self.model, self.options, self.merit = subproblem, subproblem.model, options, merit
        self._name = _PHASE.get(options.method, "MN")
        self._trust = TrustRegion(self.model, within)
        self._acceleration = Acceleration(subproblem, merit, self._trust, options.tol)
        self._last_psi = self._last_gain = self._last_promise = np.inf
        self._early: list[Point] = []  # the first two feasible iterates

    def steps(self, x: Point) -> Steps:
        start = previous = x
        while True:
            if len(self._early) < 2 and x.feasible:
                self._early.append(x)
            if (proposal := self._propose(x)) is None:
                yield self._stall(Step(self._name, x))
                return
            if pole := self._pole_ahead(proposal):
                yield Step(self._name, x, unbounded=pole)
                return
            if self._has_converged(proposal):
                yield self._last_step(proposal)
                return
            new, length = self._advance(proposal, previous)
            if ray := ray_through(self.model, start.z, new):
                yield Step(self._name, new, unbounded=ray)
                return
            if not self._adapt_radius(proposal, new) or self.merit.has_failed(new):
                yield self._give_up(proposal)
                return
            previous, x = x, new
            phase = self._name if new is proposal.y else "safeguard"
            yield Step(phase, x, proposal.residual, length, None, proposal.solution)

    # ---- One step

    def _propose(self, x: Point) -> Proposal | None:
        solution, radius = self._solve(x)
        if (y := solution.point) is None:
            return None
        before = self.merit(x)
        return Proposal(
            x, y, solution, radius, max(before - solution.value, 0.0), before - self.merit(y), self._scale(x)
        )

    def _solve(self, x: Point) -> tuple[Solution, float]:
        """The subproblem at x, damped if it must be, and with a penalty high enough to matter."""
        alpha, radius = self.subproblem.alpha_at(x.z), self._trust.radius
        while True:
            solution = self.subproblem.solve(alpha, x, self._trust.box(x, radius), self.merit.penalty)
            y, unsure = solution.point, solution.status is not Status.SOLVED and radius == np.inf
            if y is None or (unsure and (not y.admissible or self._trust.distance(x, y) > DAMPED)):
                if radius <= 1:
                    return solution, radius
                radius = DAMPED if radius > DAMPED else 1.0
            elif y.feasible or not self._pays_to_violate(x, solution) or not self.merit.raise_penalty():
                return solution, radius

    def _pays_to_violate(self, x: Point, solution: Solution) -> bool:
        return solution.slack > max(SOLVER_TOLERANCE * self._scale(x), 0.5 * (self.merit(x) - x.value))

    def _scale(self, x: Point) -> float:
        if is_zero(self.model, x.z):
            return resolution(self.model, x.z) / self.options.tol
        terms = magnitude(self.model, x.z)
        return min(terms, max(abs(x.value), _MOST_CANCELLED * terms)) or self.model.objective_scale

    def _advance(self, proposal: Proposal, previous: Point) -> tuple[Point, float]:
        """The next iterate, and the length of the step toward y."""
        x, y, promise, acceleration = proposal.x, proposal.y, proposal.promise, self._acceleration
        acceleration.anderson.remember(x.z, y.z)
        delivers = proposal.gain >= 0.5 * promise and proposal.gain > 0 and self._meets_28(x, y)
        new, length = (y, 1.0) if delivers else self._backtracking.search(x, y, promise, proposal.scale)
        if promise > _SLOW * self._last_promise and not self.subproblem.is_exact:
            new = acceleration.press_on(previous, new)
            new = acceleration.extrapolate(new, may_solve=delivers and promise > _VERY_SLOW * self._last_promise)
            new = acceleration.descend(new, proposal.scale, proposal.residual)
        if proposal.radius == DAMPED:
            new = acceleration.deflate(new)
        self._last_gain, self._last_promise = self.merit(x) - self.merit(new), promise
        return new, length

    def _meets_28(self, x: Point, y: Point) -> bool:
        """Test (28) for the full step, with psi in the units of the current point. Algorithm N has no such test."""
        subproblem = self.subproblem
        if self._name == "N" or not len(subproblem.slots):
            return True
        growth, beta = subproblem.h.dot(y.z) / subproblem.h.dot(x.z), x.z[subproblem.slots]
        size = max(float(np.abs(beta).max()), float(np.abs(y.z[subproblem.slots]).max())) or 1.0
        psi = float(np.hypot(growth - 1, growth * (beta - y.z[subproblem.slots]) / size).max())
        last, self._last_psi = self._last_psi, psi
        return psi <= (1 - self.options.epsilon) * last

    def _adapt_radius(self, proposal: Proposal, new: Point) -> bool:
        """Without progress, trust the subproblem less far. Returns whether that may still help."""
        x, y, scale = proposal.x, proposal.y, proposal.scale
        if not self._last_gain > _NO_GAIN * scale:
            unfinished = proposal.promise > _LENIENCY * self.options.tol * scale or not x.feasible
            return self._trust.collapse(x, y) and unfinished
        if self.merit.penalty is not None and self._last_gain < _POOR * proposal.promise:
            self._trust.narrow(x, y, new)  # the hull cannot follow a constraint that curves away from all its points
        else:
            self._trust.widen()
        return True

    @cached_property
    def _backtracking(self) -> Backtracking:
        return Backtracking(self.subproblem, self.merit, self.options.xi)

    # ---- The endings

    def _pole_ahead(self, proposal: Proposal) -> Unbounded | None:
        plunges = proposal.gain > _PLUNGE * proposal.scale or proposal.y.value == np.inf
        return pole_near(self.model, proposal.x, proposal.y) if plunges and len(self.model.ratios.slots) else None

    def _has_converged(self, proposal: Proposal) -> bool:
        tol, left = self.options.tol, proposal.residual
        if 0 < self._last_promise < np.inf and proposal.gain > 0:
            # The step to y is taken, and leaves about as small a share of the promise as the last step did.
            left *= min(1.0, proposal.promise / self._last_promise)
        polished = min(left, self._last_gain / proposal.scale) <= _POLISH * tol
        small = proposal.residual <= tol and proposal.gain <= tol * proposal.scale
        return small and polished and (proposal.x.feasible or proposal.y.feasible)

    def _last_step(self, proposal: Proposal) -> Step:
        moved = proposal.y.feasible and (proposal.gain >= 0 or not proposal.x.feasible)
        point = proposal.y if moved else proposal.x
        step = Step(self._name, point, proposal.residual, float(moved), STATIONARY, proposal.solution)
        return step if self._is_credible(proposal) else self._stall(step)

    def _give_up(self, proposal: Proposal) -> Step:
        x = proposal.x
        step = Step("safeguard", x, proposal.residual, 0.0, STATIONARY, proposal.solution)
        small = proposal.residual <= _LENIENCY * self.options.tol or proposal.promise <= resolution(self.model, x.z)
        return step if x.feasible and small and self._is_credible(proposal) else self._stall(step)

    def _is_credible(self, proposal: Proposal) -> bool:
        """That a solve promises little shows nothing if its duals disagree, or if x itself is better."""
        x, solution = proposal.x, proposal.solution
        doubt = max(solution.doubt, solution.value - self.merit(x) if x.violation < STRICT else 0.0)
        return doubt <= _LENIENCY * self.options.tol * proposal.scale and np.abs(x.z).max() < HUGE

    def _stall(self, step: Step) -> Step:
        """On the way into a pole, the solvers give out before the denominator does."""
        poles = (pole_near(self.model, old, step.point) for old in self._early if len(self.model.ratios.slots))
        return replace(step, status=STALLED, unbounded=next(filter(None, poles), None))

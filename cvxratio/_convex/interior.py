"""The convex constraints of a model, the edges of its domain, and a point inside them."""

from functools import cached_property

from .._model.model import Model
from .._model.points import evaluate
from .._tape.rows import Array, Rows
from .feasible_set import FeasibleSet, used_slots
from .region import Region
from .solver import Session, Solvers


class Interior:
    def __init__(self, model: Model, solvers: Solvers) -> None:
        self.model, self.session = model, Session(solvers, interior=True)

    @cached_property
    def point(self) -> Array | None:
        """One inside all the convex inequalities and cones that have an inside."""
        program = self.region.program(self.model.bounds)
        point = self.session.solve(program, lambda answer: answer.point is not None).point
        return None if point is None else evaluate(self.model, program.space.point(point)).z

    @cached_property
    def denominators(self) -> Rows:
        """The concave ones."""
        return self._convex_part(self.model.ratios.h.take((self.model.ratios.side <= 0).nonzero()[0]))

    @cached_property
    def edges(self) -> Rows:
        """Concave rows that must be strictly positive for the model to have a value."""
        domains = [rows for layer in self.model.tape.layers for rows in layer.domain()]
        return self._convex_part(Rows.stack([self.denominators, *domains]))

    @cached_property
    def region(self) -> Region:
        feasible_set = FeasibleSet(self.model, self.model.scaling)
        feasible_set.define(used_slots(self.model, self.edges, *feasible_set.rows, through_ratios=False))
        return feasible_set.region

    def _convex_part(self, rows: Rows) -> Rows:
        return rows.take((~rows.any_term(self.model.after_nonconvex[rows.col])).nonzero()[0])

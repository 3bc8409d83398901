"""Cutting planes for a piecewise linear risk over a long history, such as CVaR or the greatest drawdown.

In full, such a risk takes a row and a variable for each day. In the few variables of the model it is a maximum of
linear pieces, of which only some matter. Each cut is one piece, so a program of cuts relaxes the full one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._scaling.sizes import usable
from .._settings import FAR, RESOLUTION, SOLVER_ERROR
from .._tape.intervals import Box
from .._tape.layers import Borrowed, Max
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .answer import Answer, Status
from .region import Region
from .solver import Session

_LEAST_ROWS, _ROWS_PER_INPUT = 1000, 20  # a shorter history is solved faster in full
_MOST_ROUNDS = 400
_REST = 0.05  # of the risk's terms; if the rest of the program is larger, each round would cost too much
_TOWARD_TRIAL = 0.2  # Ben-Ameur and Neto's "in-out" rule: cuts near the best point make the better model
_CLOSED = 2 * SOLVER_ERROR  # the rounds end at this relative gap


class Cuts:
    """`rows` are the given ones, with a new slot in place of each long risk. The cuts hold those slots up."""

    def __init__(self, region: Region, rows: Rows) -> None:
        self.region, self._tape, self._given = region, region.tape, rows
        self._risks: dict[int, Array] = {}  # for each new slot, the weights of the slots that it stands for
        self._cuts: list[Rows] = []
        self._terms = 0
        self.rows = Rows.stack([self._with_stand_in(rows.take(np.array([k]))) for k in range(rows.count)])

    def solve(
        self,
        session: Session,
        build: Callable[[Region], Program],
        inputs: Callable[[Program, Array], Array],
        value: Callable[[Array], float],
        enough: float = np.inf,
    ) -> tuple[Region, Program, Answer] | None:
        """Add cuts until the program's value is the true one, or above `enough`. None if that fails.

        `inputs` gives the tape's inputs for a program's point. `value` gives the cost from the values of the rows.
        """
        tape, best, least = self._tape, None, np.inf
        self._cut_at(tape.evaluate(self.region.size))
        for _ in range(_MOST_ROUNDS):
            region = self.region.copy()
            region.linear(Rows.stack(self._cuts))
            program = build(region)
            if len(program.matrix.val) - sum(len(cut.val) for cut in self._cuts) > _REST * self._terms:
                return None
            if (d := _trial(session, program)) is None:
                return None
            trial, promised = tape.evaluate(inputs(program, d)), program.value(d)
            if promised > enough or value(self._given.dot(trial)) - promised <= _CLOSED * abs(promised):
                return region, program, session.solve(program)
            near = trial if best is None else tape.evaluate(best + _TOWARD_TRIAL * (trial - best))
            below = self._model_at(trial)
            for z in (near, trial):
                self._cut_at(z)
                if (self._model_at(trial) - below > RESOLUTION * np.abs(below)).any():
                    break
            else:
                return region, program, session.solve(program)
            for z in (near, trial):
                if (found := value(self._given.dot(z))) < least:
                    best, least = z, found
        return None

    def _with_stand_in(self, row: Rows) -> Rows:
        tape = self._tape
        atoms = row.where(row.col >= tape.inputs)
        if not (terms := long_risk_terms(tape, atoms)):
            return row
        weights = np.abs(atoms.weighted_sum(np.ones(1), tape.width))
        slot = self.region.fresh(usable(np.abs([weights @ tape.evaluate(self.region.size)])))
        self._risks[int(slot[0])], self._terms = weights, self._terms + terms
        return row.where(row.col < tape.inputs) + Rows.of(slot, np.sign(atoms.val[0]))

    def _cut_at(self, z: Array) -> None:
        """The derivative by the constant slot is a piece's constant, so nothing is subtracted or rounded away."""
        n, pieces = self._tape.inputs, []
        for slot, weights in self._risks.items():
            slopes = self._tape.gradient(weights, z)[:n]
            pieces.append(Rows(1, np.zeros(n + 1, dtype=np.int64), np.r_[:n, slot], np.r_[-slopes, 1.0]).tidy())
        self._cuts.append(Rows.stack(pieces))

    def _model_at(self, z: Array) -> Array:
        """What the cuts so far make of each risk."""
        padded = np.pad(z, (0, len(self.region.size) - len(z)))
        return -Rows.stack(self._cuts).dot(padded).reshape(len(self._cuts), -1).min(axis=0)


def long_risk_terms(tape: Tape, row: Rows) -> int:
    """The number of terms behind the row's atoms, if their sum is a long, convex or concave, piecewise linear one."""
    signs = np.sign(row.val[row.col >= tape.inputs])
    if sum(layer.main.count for layer in tape.layers) < _LEAST_ROWS or abs(signs.sum()) != len(signs):
        return 0
    used, rows, terms = tape.upstream(row), 0, 0
    for layer in tape.layers:
        if (members := used[layer.out][layer.group]).any():
            main = layer.main.where(members[layer.main.row])
            is_maximum = isinstance(layer, Max) or (isinstance(layer, Borrowed) and layer.function.piece is not None)
            if not is_maximum or (main.val[main.col >= tape.inputs] < 0).any():
                return 0
            rows, terms = rows + int(members.sum()), terms + len(main.val)
    return terms if rows >= max(_LEAST_ROWS, _ROWS_PER_INPUT * tape.inputs) else 0


def _trial(session: Session, program: Program) -> Array | None:
    # The first few cuts may leave the program unbounded.
    ends = (np.clip(end, -FAR, FAR) for end in (program.bounds.lower, program.bounds.upper))
    answer = session.solve(replace(program, bounds=Box(*ends)), lambda answer: answer.status is not Status.FAILED)
    return answer.point if answer.status is Status.SOLVED else None

"""A tape as scalar formulas, in which two subexpressions that are alike are one."""

from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise
from typing import Any, TypeVar

import numpy as np

from ..._tape.layers import Borrowed, Layer, Max, Product, Quadratic, Ratio
from ..._tape.rows import Rows
from ..._tape.tape import Tape
from ..._verify.tolerances import EPSILON, PARALLEL

# A row, as the coefficient of each slot. None is zero, and slot 0 holds the constant.
Sum = dict[int, float]
ONE: Sum = {0: 1.0}
_Item = TypeVar("_Item")


@dataclass(slots=True)
class Atom:
    """One output of a layer."""

    kind: type[Layer]
    args: list[Sum]
    second: Sum | None
    data: Any
    origin: int  # the slot of the old tape that it was made for

    def parts(self) -> list[Sum]:
        return self.args if self.second is None else [*self.args, self.second]

    def key(self) -> Any:
        """Equal for atoms that are alike."""
        parts = [key_of(part) for part in self.parts()]
        matrix = id(self.data[0]) if self.kind is Quadratic else None
        return self.kind, self.settings(), matrix, frozenset(parts) if self.kind in (Product, Max) else tuple(parts)

    def settings(self) -> Hashable:
        """Atoms of one kind with equal settings can share a layer."""
        return id(self.data) if self.kind is Borrowed else None if self.kind is Quadratic else self.data


def scaled(terms: Sum, factor: float) -> Sum:
    return terms if factor == 1 else {slot: factor * value for slot, value in terms.items() if factor}


def added(*parts: Sum) -> Sum:
    total: Sum = {}
    for part in parts:
        for slot, value in part.items():
            total[slot] = total.get(slot, 0.0) + value
            if abs(total[slot]) <= 2 * EPSILON * abs(value):  # as in reading: 0.1 + 0.2 - 0.3 is zero
                del total[slot]
    return total


def without(terms: Sum, slots: Container[int]) -> Sum:
    return {slot: value for slot, value in terms.items() if slot not in slots}


def multiple(terms: Sum, of: Sum) -> float | None:
    """The k with terms = k * of, if there is one."""
    if not terms or terms.keys() != of.keys():
        return None
    first = next(iter(terms))
    factor = terms[first] / of[first]
    return factor if all(abs(value - factor * of[k]) <= PARALLEL * abs(value) for k, value in terms.items()) else None


def is_constant(terms: Sum) -> bool:
    return not any(terms)


def key_of(terms: Sum) -> Hashable:
    slots = tuple(sorted(terms))
    return slots, tuple(map(terms.__getitem__, slots))


class Formulas:
    """Starts from the inputs of a tape. `replay` then adds its atoms, each as a rule rewrites it."""

    def __init__(self, tape: Tape, tick: Callable[[], None]) -> None:
        """`tick` looks at the clock, and raises when the time is up."""
        self.tape, self.inputs, self.tick = tape, tape.inputs, tick
        self.atoms: dict[int, Atom] = {}
        self.image: dict[int, Sum] = {}  # what each output of the old tape has become
        self.notes: dict[tuple[int, str], None] = {}  # an old slot, and how it was rewritten
        self.copied: Counter[int] = Counter()  # for each atom, the terms that were copied out of it into sums
        self._slots: dict[Hashable, int] = {}
        self._domains: list[int] = []
        self._origin = 0

    def make(
        self, kind: type[Layer], args: list[Sum], second: Sum | None = None, data: Any = None, origin: int = 0
    ) -> Sum:
        """It is named after the old slot `origin`, or by default after the one that is being rewritten."""
        atom = Atom(kind, args, second, data, origin or self._origin)
        slot = self._slots.setdefault(atom.key(), self.inputs + len(self.atoms))
        self.atoms.setdefault(slot, atom)
        return {slot: 1.0}

    def find(self, kind: type[Layer], args: list[Sum]) -> int | None:
        """The slot of such an atom, if it has been made."""
        return self._slots.get(Atom(kind, args, None, None, 0).key())

    def keep_domain(self, atom: Atom) -> None:
        """The atom stays in the tape even if nothing uses its value, so that a point must be in its domain."""
        self._domains += self.make(atom.kind, atom.args, atom.second, atom.data)

    def note(self, how: str, slot: int | None = None) -> None:
        """For `explain()`. It is about the atom in this slot, or by default the one that is being rewritten."""
        self.notes[self._origin if slot is None else self.atoms[slot].origin, how] = None

    def alone(self, terms: Sum, *kinds: type[Layer]) -> tuple[float, Atom] | None:
        """The factor and the atom, if the sum is a multiple of one atom of these kinds."""
        if len(terms) != 1:
            return None
        ((slot, factor),) = terms.items()
        return (factor, self.atoms[slot]) if self.is_a(slot, *kinds) else None

    def is_a(self, slot: int, *kinds: type[Layer]) -> bool:
        return slot >= self.inputs and self.atoms[slot].kind in kinds

    def is_affine(self, terms: Sum) -> bool:
        return max(terms, default=0) < self.inputs

    def timed(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """For a loop whose length grows with the model."""
        for item in items:
            self.tick()
            yield item

    def replay(self, rule: Callable[[Atom], Sum]) -> None:
        for layer in self.tape.layers:
            members: list[list[Sum]] = [[] for _ in range(layer.count)]
            for owner, terms in zip(layer.group.tolist(), self.sums(layer.main), strict=True):
                members[owner].append(terms)
            seconds = self.sums(layer.second)
            for k, self._origin in enumerate(layer.slots.tolist()):
                self.tick()
                data, second = layer.data[k if isinstance(layer, Quadratic) else 0], seconds[k] if seconds else None
                self.image[self._origin] = rule(Atom(type(layer), members[k], second, data, self._origin))

    def sums(self, rows: Rows) -> list[Sum]:
        """Rows of the old tape, in the new slots."""
        rows = rows.tidy()
        col, val, curved = rows.col.tolist(), rows.val.tolist(), rows.any_term(rows.col >= self.inputs)
        starts = rows.row.searchsorted(np.arange(rows.count + 1)).tolist()
        found = [dict(zip(col[a:b], val[a:b], strict=True)) for a, b in self.timed(pairwise(starts))]
        for k in self.timed(curved.nonzero()[0].tolist()):
            found[k] = added(*(scaled(self.image.get(slot, {slot: 1.0}), value) for slot, value in found[k].items()))
        return found

    def to_tape(
        self, objective: Sum, inequalities: list[Sum], equalities: list[Sum], *others: Sum
    ) -> tuple[Tape, Rows]:
        """The new tape, and the `others` as rows on it."""
        old = self.tape
        arguments = [self.sums(membership.rows) for membership in old.memberships]
        groups = self._in_layers(self._in_use([objective, *inequalities, *equalities, *others, *chain(*arguments)]))
        order = [*range(self.inputs), *chain(*groups)]
        new_slot = np.zeros(self.inputs + len(self.atoms), dtype=np.int64)
        new_slot[order] = np.arange(len(order))

        def rows(sums: Iterable[Sum]) -> Rows:
            found = as_rows(list(sums))
            return Rows(found.count, found.row, new_slot[found.col], found.val).merged()

        layers = []
        for group in self.timed(groups):
            atoms = [self.atoms[slot] for slot in group]
            main, second = (
                rows(chain(*(it.args for it in atoms))),
                rows(it.second for it in atoms if it.second is not None),
            )
            owner = np.arange(len(atoms)).repeat([len(it.args) for it in atoms])
            layers.append(
                atoms[0].kind(int(new_slot[group[0]]), len(atoms), main, owner, second, [it.data for it in atoms])
            )
        tape = replace(
            old,
            width=len(order),
            layers=layers,
            objective=rows([objective]),
            inequalities=rows(inequalities),
            equalities=rows(equalities),
            memberships=[replace(it, rows=rows(own)) for it, own in zip(old.memberships, arguments, strict=True)],
            nodes=self._nodes(order[self.inputs :]),
        )
        return tape, rows(others)

    def _in_use(self, ends: list[Sum]) -> list[int]:
        """In order. A ratio that is kept for its domain is not needed beside another with the same denominator."""
        used = set(chain(*ends))
        domains, denominators = set(self._domains), set()
        for with_ratios in (False, True):
            for slot, atom in self.timed(reversed(self.atoms.items())):
                h = key_of(atom.second) if atom.kind is Ratio and atom.second is not None else None
                if slot in used or (slot in domains and (h is None or (with_ratios and h not in denominators))):
                    used.update([slot], *atom.parts())
                    denominators.add(h)
        return [slot for slot in self.atoms if slot in used]

    def _in_layers(self, slots: list[int]) -> list[list[int]]:
        level: dict[int, int] = {}
        groups: dict[tuple[int, type, Hashable], list[int]] = {}
        for slot in self.timed(slots):
            atom = self.atoms[slot]
            below = (level.get(k, 0) for part in atom.parts() if not self.is_affine(part) for k in part)
            level[slot] = 1 + max(below, default=0)
            groups.setdefault((level[slot], atom.kind, atom.settings()), []).append(slot)
        return [groups[key] for key in sorted(groups, key=lambda key: key[0])]

    def _nodes(self, slots: list[int]) -> list[Any]:
        """For messages, each atom is named after the one that it was made for."""
        if not self.tape.nodes:  # a part of a model has no names
            return []
        old = [(node, entry) for node, entries in self.tape.nodes for entry in entries.tolist()]
        named = [old[self.atoms[slot].origin - self.inputs] for slot in slots]
        runs = [list(run) for _, run in groupby(named, key=lambda pair: id(pair[0]))]
        return [(run[0][0], np.array([entry for _, entry in run])) for run in runs]


def as_rows(sums: list[Sum]) -> Rows:
    row = np.arange(len(sums)).repeat([len(terms) for terms in sums]) if sums else np.zeros(0, dtype=np.int64)
    col = np.fromiter(chain(*sums), np.int64, len(row))
    return Rows(len(sums), row, col, np.fromiter(chain(*(terms.values() for terms in sums)), float, len(row)))

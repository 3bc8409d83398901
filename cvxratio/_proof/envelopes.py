"""Planes for what lies beyond the rule: a chord for each atom on the wrong side, and McCormick's for each product."""

from dataclasses import dataclass

import numpy as np

from .._convex.region import Region
from .._model.model import Model
from .._scaling.sizes import usable
from .._tape.intervals import Box
from .._tape.layers import Layer
from .._tape.rows import NO_INDEX, Array, Rows, find_parallel, single_slots
from .._tape.tape import arguments

_WIDEST = 1e6  # sizes; a wider range counts as this wide
_WIDTH_WEIGHT = 1e-3  # so that a range is worth splitting even where z is at its end


@dataclass
class _Part:
    """The bent outputs of one layer."""

    layer: Layer
    outputs: Array
    owner: Array  # for each argument, a position in `outputs`; second arguments follow the others
    e: Array  # the slot of each argument

    @property
    def slots(self) -> Array:
        return self.layer.slots[self.outputs]


class Envelopes:
    """Each argument has a slot, whose range sets the planes. Atoms share the slot of an argument that they share.

    `terms` is the pattern of the planes, sorted; `coefficients` gives their numbers on a box.
    """

    def __init__(self, model: Model, region: Region) -> None:
        self._model, self._parts, pieces = model, [], []
        for layer in model.tape.layers:
            if layer.has_envelope and len(outputs := model.bent[layer.out].nonzero()[0]):
                rows, owner = layer.envelope_arguments(outputs)
                self._parts.append(_Part(layer, outputs, owner, NO_INDEX))
                pieces.append(rows)
        e = self._name(Rows.stack(pieces).tidy(), region)
        for part, own in zip(self._parts, np.split(e, np.cumsum([rows.count for rows in pieces])), strict=False):
            part.e = own
        self.arguments = np.unique(e)
        terms = Rows.stack([self._pattern(part) for part in self._parts])
        places, self._position = np.unique(terms.row * len(region.size) + terms.col, return_inverse=True)
        self.terms = Rows(terms.count, *np.divmod(places, len(region.size)), np.ones(len(places)))

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        values, constants = [], []
        for part in self._parts:
            planes = part.layer.envelope(box.lower[part.e], box.upper[part.e], part.owner, len(part.outputs))
            for side, (slope, constant) in zip(part.layer.envelope_sides, planes, strict=True):
                values += [np.full(len(constant), side), -side * slope]
                constants.append(-side * constant)
        return np.bincount(self._position, np.concatenate(values)), np.concatenate(constants)

    def limit(self, box: Box) -> None:
        """An argument lies in its atom's domain, even where that is no convex constraint."""
        for part in self._parts:
            if part.layer.restricts_main:
                box.restrict(part.e[: len(part.outputs)], 0.0, np.inf)

    def errors(self, z: Array, twins: list[Array], weight: Array, box: Box, root: Box, size: Array) -> Array:
        """For each of the `arguments`, its share of what the atoms let the relaxation cheat at z.

        `weight` is what a unit of each slot is worth. `twins` are true points that z may stand for.
        """
        beyond, true = self._model.beyond, z[: len(weight)].copy()
        assert beyond is not None
        for part in self._parts:
            a, b = arguments(part.layer, z)
            true[part.slots] = part.layer.value(np.maximum(a, 0.0) if part.layer.restricts_main else a, b)[part.outputs]

        def cheating(values: Array) -> Array:
            excess = np.nan_to_num(z[: len(values)] - values, nan=0.0, posinf=_WIDEST, neginf=-_WIDEST)
            return weight * beyond.bent * np.maximum(excess * beyond.maximised, -excess * beyond.minimised).clip(0)

        error, total = min(map(cheating, [true, *twins]), key=np.sum), np.zeros(len(z))
        for part in self._parts:
            e, widest = part.e, _WIDEST * size[part.e]
            width = np.minimum(box.upper[e] - box.lower[e], widest)
            if part.layer.second.count:  # the two may be in different units
                blame = (width / usable(np.minimum(root.upper[e] - root.lower[e], widest))) ** 2
            else:
                room = np.minimum(z[e] - box.lower[e], widest) * np.minimum(box.upper[e] - z[e], widest)
                blame = np.abs(room) + _WIDTH_WEIGHT * width**2
            np.add.at(total, e, blame * (error[part.slots] / usable(np.bincount(part.owner, blame)))[part.owner])
        return total[self.arguments]

    def _name(self, rows: Rows, region: Region) -> Array:
        """A slot for each row: its own if it is just one slot, and otherwise a new one."""
        slot, a, constants = single_slots(rows)
        match, factor = find_parallel(rows, rows)
        first = np.where((factor == 1) & (constants == constants[match]), match, np.arange(rows.count))
        is_new = (a != 1) | (constants != 0)
        distinct, shared = np.unique(first[is_new], return_inverse=True)
        self.definitions = rows.take(distinct)
        self.defined = region.fresh(
            usable(self.definitions.magnitude(region.size)), self.definitions.dot(region.center)
        )
        slot[is_new] = self.defined[shared]
        return slot

    @staticmethod
    def _pattern(part: _Part) -> Rows:
        plane = Rows.of(part.slots) + Rows.of(part.e).moved(part.owner, len(part.outputs))
        return Rows.stack([plane] * len(part.layer.envelope_sides))

"""Planes for what lies beyond the rule: a chord for each atom on the wrong side, and McCormick's for each product."""

from dataclasses import dataclass

import numpy as np

from ..._convex.region import Region
from ..._model.model import Model
from ..._scaling.sizes import usable
from ..._settings import REMOTE
from ..._tape.intervals import Box
from ..._tape.layers import Layer
from ..._tape.rows import NO_INDEX, Array, Rows, find_parallel, single_slots
from ..._tape.tape import arguments
from .parts import Error, Part, Probe, looseness
from .planes import Products


@dataclass
class _Atoms:
    """The nonconvex outputs of one layer."""

    layer: Layer
    outputs: Array
    owner: Array  # for each argument, a position in `outputs`; second arguments follow the others
    e: Array  # the slot of each argument

    @property
    def slots(self) -> Array:
        return self.layer.slots[self.outputs]


class Envelopes(Part):
    """Each argument has a slot, whose range sets the planes. Atoms share the slot of an argument that they share."""

    def __init__(self, model: Model, region: Region, products: Products) -> None:
        self._model, self._atoms, pieces = model, [], []
        for layer in model.tape.layers:
            if layer.has_envelope and len(outputs := model.nonconvex_atoms[layer.out].nonzero()[0]):
                rows, owner = layer.envelope_arguments(outputs)
                self._atoms.append(_Atoms(layer, outputs, owner, NO_INDEX))
                pieces.append(rows)
        e = self._name(Rows.stack(pieces).tidy(), region)
        for atoms, own in zip(self._atoms, np.split(e, np.cumsum([rows.count for rows in pieces])), strict=False):
            atoms.e = own
        self.arguments = np.unique(e)
        terms = Rows.stack([self._pattern(atoms) for atoms in self._atoms])
        places, self._position = np.unique(terms.row * len(region.size) + terms.col, return_inverse=True)
        self.terms = Rows(terms.count, *np.divmod(places, len(region.size)), np.ones(len(places)))

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        values, constants = [], []
        for atoms in self._atoms:
            planes = atoms.layer.envelope(box.lower[atoms.e], box.upper[atoms.e], atoms.owner, len(atoms.outputs))
            for side, (slope, constant) in zip(atoms.layer.envelope_sides, planes, strict=True):
                values += [np.full(len(constant), side), -side * slope]
                constants.append(-side * constant)
        return np.bincount(self._position, np.concatenate(values)), np.concatenate(constants)

    def limit(self, box: Box) -> None:
        """An argument lies in its atom's domain, even where that is no convex constraint."""
        for atoms in self._atoms:
            if atoms.layer.restricts_main:
                box.restrict(atoms.e[: len(atoms.outputs)], 0.0, np.inf)

    def errors(self, probe: Probe) -> list[Error]:
        """For each of the `arguments`, its share of what the atoms gain by not having their values."""
        if not self._atoms:
            return []
        z, box, root, weight = probe.z, probe.box, probe.root, probe.worth()
        nonconvexity, true = self._model.nonconvexity, z[: len(weight)].copy()
        assert nonconvexity is not None
        for atoms in self._atoms:
            a, b = arguments(atoms.layer, z)
            true[atoms.slots] = atoms.layer.value(np.maximum(a, 0.0) if atoms.layer.restricts_main else a, b)[
                atoms.outputs
            ]

        def gain(values: Array) -> Array:
            excess = np.nan_to_num(z[: len(values)] - values, nan=0.0, posinf=REMOTE, neginf=-REMOTE)
            return (
                weight
                * nonconvexity.nonconvex_atoms
                * np.maximum(excess * nonconvexity.maximised, -excess * nonconvexity.minimised).clip(0)
            )

        error, total = min(map(gain, [true, *probe.stand_ins]), key=np.sum), np.zeros(len(z))
        for atoms in self._atoms:
            e, widest = atoms.e, REMOTE * probe.size[atoms.e]
            if atoms.layer.second.count:  # the two may be in different units
                width = np.minimum(box.upper[e] - box.lower[e], widest)
                blame = (width / usable(np.minimum(root.upper[e] - root.lower[e], widest))) ** 2
            else:
                blame = looseness(probe, e)
            np.add.at(total, e, blame * (error[atoms.slots] / usable(np.bincount(atoms.owner, blame)))[atoms.owner])
        return [Error(float(total[slot]), [slot], [slot]) for slot in self.arguments.tolist()]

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
    def _pattern(atoms: _Atoms) -> Rows:
        plane = Rows.of(atoms.slots) + Rows.of(atoms.e).moved(atoms.owner, len(atoms.outputs))
        return Rows.stack([plane] * len(atoms.layer.envelope_sides))

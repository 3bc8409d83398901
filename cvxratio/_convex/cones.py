"""Put the cones of atoms, of constraints and of disguised ratios into a region."""

import numpy as np

from .._model.model import Model
from .._scaling.cones import balancing
from .._scaling.sizes import usable
from .._settings import LEAST_SIZE
from .._tape.layers import Ratio, Units
from .._tape.rows import Array, Rows
from .region import Region


def add_atoms(region: Region, wanted: Array) -> None:
    """Tie each wanted slot to its arguments. Ratios and products are left free."""
    for layer, sizes in zip(region.tape.layers, region.scaling.arguments, strict=True):
        outputs = wanted[layer.out].nonzero()[0]
        if len(outputs) and layer.has_curvature:
            slots = layer.slots[outputs]
            for cone in layer.cones(Units(outputs, slots, region.size[slots], *sizes, region.fresh)):
                if cone.kind == "nonneg":
                    region.linear(cone.rows)
                else:
                    region.add(cone)


def add_memberships(region: Region) -> list[tuple[int, Rows]]:
    """For each of the tape's cones, its handle and the map by which its rows were scaled."""
    maps = [(cone, balancing(cone, region.size)) for cone in region.tape.cones]
    return [(region.cone(cone.kind, cone.rows.mixed_by(scale), cone.shape), scale) for cone, scale in maps]


def add_disguises(region: Region, model: Model, wanted: Array) -> None:
    """The exact cones of the wanted ratios that are convex or concave in disguise."""
    found = model.disguises
    if found is None or not (chosen := wanted[found.ratio]).any():
        return
    constant = found.ratio[chosen & (found.sign == 0)]
    if len(constant):
        region.linear(Rows.of(model.ratios.slots[constant]).plus(-found.offset[chosen & (found.sign == 0)]), equal=True)
    chosen &= found.sign != 0
    ratio, picked = found.ratio[chosen], chosen[found.owner].nonzero()[0]
    roots, owner = found.roots.take(picked), (chosen.cumsum() - 1)[found.owner[picked]]
    h_size = denominator_sizes(region)[ratio]
    root_sizes = np.maximum(np.abs(roots.dot(region.center)), _floor(region) * roots.magnitude(region.size))
    size = usable(np.bincount(owner, root_sizes**2, len(ratio)) / h_size)
    excess = Rows.of(model.ratios.slots[ratio]).plus(-found.offset[chosen]).times(found.sign[chosen] / size)
    region.rotated(
        excess, model.ratios.h.take(ratio).times(1 / h_size), roots.times((size * h_size)[owner] ** -0.5), owner
    )


def denominator_sizes(region: Region) -> Array:
    pairs = zip(region.tape.layers, region.scaling.arguments, strict=True)
    return np.concatenate([np.zeros(0), *(b for layer, (_, b) in pairs if isinstance(layer, Ratio))])


def _floor(region: Region) -> float:
    return LEAST_SIZE if region.scaling.center[1:].any() else 1.0

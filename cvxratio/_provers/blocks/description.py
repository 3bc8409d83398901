"""The sentences that name a model's blocks, and the rows that tie them."""

import numpy as np

from ..._model.model import Model
from ..._reading.lowering import Lowered, owner
from ..._reading.text import show
from .separation import Separable

_MOST_NAMED = 3


def describe(separable: Separable, model: Model, lowered: Lowered) -> str:
    partition, n = separable.partition, model.tape.inputs
    label = partition.label[:n]
    sizes = np.bincount(label[1:], None, partition.count)
    blocks, sizes = sizes.nonzero()[0], sizes[sizes > 0]
    span = f"{sizes.min()} to {sizes.max()}" if sizes.min() < sizes.max() else f"{sizes.max()}"
    named = ["{" + lowered.layout.names(label == block) + "}" for block in blocks[:_MOST_NAMED]]
    lines = [
        f"The model falls into {len(blocks)} blocks of {span} variable{'s' * bool(sizes.max() > 1)}, which are proved "
        f"apart: {', '.join(named + ['...'] * (len(blocks) > _MOST_NAMED))}."
    ]
    if (shared := separable.shared) is not None:
        inside = np.isin(np.arange(n), separable.from_model.take(np.array([shared])).col)
        what = lowered.layout.names(inside) if shared < n else f"a total of {lowered.layout.names(inside)}"
        what = what or "a total"  # the reading gave it a variable, which has no name
        lines.append(f"They share {what}, on which the search branches.")
    origins = np.r_[model.inequalities.origin, model.equalities.origin]
    sources = [
        owner(lowered.equalities if equal else lowered.inequalities, origins[row])
        for row, equal in zip(separable.source, separable.is_equality, strict=True)
        if row >= 0 and origins[row] >= 0
    ]
    if sources:
        lines += ["These constraints tie them, and are priced:", *dict.fromkeys(f"  {show(it)}" for it in sources)]
    return "\n".join(lines + ["No constraint ties them."] * separable.is_free)

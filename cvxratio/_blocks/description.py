"""The sentences that name a model's blocks, and the rows that tie them."""

import numpy as np

from .._model.model import Model
from .._reading.lowering import Lowered, owner
from .._reading.text import show
from .._tape.rows import Array
from .separation import Separable

_MOST_NAMED = 3


def describe(separable: Separable, model: Model, lowered: Lowered) -> str:
    partition, n = separable.partition, model.tape.inputs
    label = partition.label[:n]
    sizes = np.bincount(label[1:], None, partition.count)
    blocks, sizes = sizes.nonzero()[0], sizes[sizes > 0]
    span = f"{sizes.min()} to {sizes.max()}" if sizes.min() < sizes.max() else f"{sizes.max()}"
    named = ["{" + _names(lowered, label == block) + "}" for block in blocks[:_MOST_NAMED]]
    lines = [
        f"The model falls into {len(blocks)} blocks of {span} variable{'s' * bool(sizes.max() > 1)}, which are proved "
        f"apart: {', '.join(named + ['...'] * (len(blocks) > _MOST_NAMED))}."
    ]
    if (shared := separable.shared) is not None:
        inside = np.isin(np.arange(n), separable.from_model.take(np.array([shared])).col)
        what = _names(lowered, inside) if shared < n else f"a total of {_names(lowered, inside)}"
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


def _names(lowered: Lowered, inputs: Array) -> str:
    """The user's names for these inputs."""
    names = []
    for variable, rows in zip(lowered.layout.variables, lowered.layout.entries, strict=True):
        entries = np.unique(rows.row[inputs[rows.col]])
        if len(entries) == len(np.unique(rows.row)):
            names.append(variable.name())
        else:
            indices = zip(*np.unravel_index(entries[: _MOST_NAMED + 1], variable.shape or (1,)), strict=True)
            names += [f"{variable.name()}[{', '.join(map(str, index))}]" for index in indices]
    return ", ".join(names[:_MOST_NAMED] + ["..."] * (len(names) > _MOST_NAMED))

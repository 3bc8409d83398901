"""Which method takes which model."""

import numpy as np

from .._model.model import Model
from .._tape.layers import Squares
from ..errors import DFPError
from .checker import Checked

SOLVE_TAKES_IT = "solve() takes this model with its default method, and with method='local' or 'global'."


def admit(checked: Checked, method: str, keeps_to_the_rule: bool) -> None:
    """Raise `DFPError` unless the method takes the model."""
    if checked.refusals:
        raise DFPError(checked.refusals[0])
    if checked.faults and keeps_to_the_rule and not (method == "QT" and _only_squared_numerators(checked.model)):
        raise DFPError(f"{checked.faults[0]()}\nmethod={method!r} keeps to the rule. {SOLVE_TAKES_IT}")


def _only_squared_numerators(model: Model) -> bool:
    """Is each nonconvex atom a sum of squares of affine rows, in the numerator of a ratio that is not minimised?"""
    tape, ratios = model.tape, model.ratios
    numerators = np.zeros(tape.width, dtype=bool)
    numerators[ratios.f.col[~ratios.convex[ratios.f.row] & (ratios.f.val > 0)]] = True
    for layer in tape.layers:
        curved = np.bincount(layer.group, layer.main.any_term(layer.main.col >= tape.inputs), layer.count) > 0
        numerators[layer.out] &= isinstance(layer, Squares) & ~curved
    return bool(model.nonconvex_atoms.any() and numerators[model.nonconvex_atoms].all())

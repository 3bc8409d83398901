"""The way into a proof by blocks."""

from collections.abc import Callable

from .._local.loop import Local
from .._proof.attempt import BUDGET, prove
from .._reading.lowering import Lowered
from .._tape.rows import Rows
from .description import describe
from .pricing import Pricing
from .separation import separate
from .tree import PriceTree

_AUTO_BUDGET = 4 * BUDGET  # unlike that of one search, this work is sure to pay


def prove_by_blocks(local: Local, quarter_turn: Callable[[], Rows], lowered: Lowered | None = None) -> None:
    """Does nothing unless the model falls into blocks. `quarter_turn` pairs the parts of its complex variables."""
    model, monitor, solvers = local.model, local.monitor, local.monitor.solvers
    if (separable := separate(model)) is None:
        return
    if lowered is not None and monitor.options.verbose:
        monitor.table.say("\n" + describe(separable, model, lowered))
    budget, turn = solvers.budget, quarter_turn()
    if monitor.options.method != "global":
        solvers.budget = solvers.work + _AUTO_BUDGET
    pricing = Pricing(separable, monitor, Rows(separable.tape.inputs, turn.row, turn.col, turn.val), _prove_one_block)
    PriceTree(separable, local, pricing).run()
    solvers.budget = budget


def _prove_one_block(local: Local, quarter_turn: Rows) -> None:
    """A block may fall apart in its turn, as a cell does into its users."""
    prove(local.model, local.monitor, local, lambda: prove_by_blocks(local, lambda: quarter_turn))

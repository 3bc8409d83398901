"""The table of tasks. It alone says what runs, in which order, and for which methods."""

from ._heuristics.given import GivenPoint
from ._heuristics.multistart import Multistart
from ._heuristics.nearer import NearerPoint
from ._heuristics.neighbours import Neighbours
from ._heuristics.polish import Polish
from ._heuristics.rays import Rays
from ._heuristics.rescaling import Rescaling
from ._heuristics.trivial import TrivialPoints
from ._local.method import LocalMethod
from ._provers.blocks.search import Blocks
from ._provers.convex import CvxpyAnswer, NamedIntegerSolver
from ._provers.intervals import Intervals
from ._provers.least_squares import LeastSquares
from ._provers.level import LevelSet
from ._provers.one_ratio import OneRatio
from ._provers.spatial.lifted import LiftedSearch
from ._provers.spatial.search import SpatialSearch
from ._provers.spectral import Eigenvalues
from ._run.options import METHODS as ALL
from ._run.task import BUDGET, Entry, Stage

SEARCHING = ("auto", "global")
OURS = ("local", *SEARCHING)  # the published methods take their own steps, and no others
LOCAL, EXACT, SEARCH, FINISH = Stage

TABLE = (
    Entry(GivenPoint, LOCAL, ALL),
    Entry(TrivialPoints, EXACT, OURS, rescues=True),
    Entry(NamedIntegerSolver, LOCAL, ALL),
    Entry(OneRatio, LOCAL, OURS),
    Entry(Blocks, EXACT, SEARCHING, budget=4 * BUDGET),  # unlike that of one search, this work is sure to pay
    Entry(LocalMethod, LOCAL, ALL),
    Entry(CvxpyAnswer, LOCAL, ALL),
    Entry(NearerPoint, LOCAL, ALL),
    Entry(Rescaling, LOCAL, ALL),
    Entry(LeastSquares, EXACT, SEARCHING),
    Entry(Eigenvalues, EXACT, ALL),
    Entry(LevelSet, EXACT, ALL),
    Entry(Rays, EXACT, ALL),
    Entry(Intervals, EXACT, SEARCHING),
    Entry(SpatialSearch, SEARCH, SEARCHING, rescues=True),
    Entry(LiftedSearch, SEARCH, SEARCHING),
    Entry(Multistart, SEARCH, SEARCHING, rescues=True),
    Entry(Neighbours, SEARCH, SEARCHING),
    Entry(Polish, FINISH, ALL),
)

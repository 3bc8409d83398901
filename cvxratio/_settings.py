"""The numbers that several finders share. A poor one costs time or a proof; the verifier has tolerances of its own.

A *size* is the estimate of a quantity's magnitude that the scaling gives.
"""

# ---- Small shares, of a quantity's size or of the terms of its sum

NEAR_ROUNDING = 1e-12  # what a short computation may lose
SOLVER_TOLERANCE = 1e-9  # what the solvers are asked for; anything smaller is their noise
RESOLUTION = 1e-8  # the least change, range or gain that they can be relied on to see
SOLVER_ERROR = 1e-7  # by how much their answers may be off
VANISHING = 1e-6  # a denominator this small is at its pole, and a constraint with so little slack binds
MINOR = 1e-3  # beside the largest of its kind, such a move, term or violation plays no part
LEAST_SIZE = 1e-3  # a row that vanishes at the centre of a program still gets this share of its terms as its size

# ---- Distances, in sizes

FAR = 1e3  # a point further out may be on its way to infinity, and a wider range needs units of its own
REMOTE = 1e6  # beside a number this large, the solvers no longer see ordinary ones
OUT_OF_SIGHT = 1e12  # nor do the finders' own computations
HUGE = 1e100  # not in sizes: the cube of a larger number overflows

# ---- Linear algebra

DEPENDENT = 1e-8  # directions with a smaller singular value or curvature, beside the largest, count as flat
DIFFERENCE_STEP = 1e-8  # in sizes, between two gradients whose difference gives a curvature
MOST_DENSE_ENTRIES = 1e7  # in one matrix
MOST_COPIED_TERMS = 100_000  # a longer sum is not written out again and again

# ---- Loops

MOST_ROUNDS = 40  # of a loop that should end by itself long before
FEW_ROUNDS = 8  # of one that gains little after its first few
PATIENCE = 5  # attempts in a row that fail or crawl, before something else is tried
MOST_LISTED = 25  # items in a message

# ---- Searches

GAP_SHARE = 0.9  # a proof aims this far into the allowed gap, so that it survives rounding
THINNEST = 0.1  # the least share of a range that a child gets
SHORT_SEARCH = 500  # nodes, of a mixed-integer search that need prove nothing

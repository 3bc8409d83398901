"""Every tolerance behind a claim, with its reason. Unless it says otherwise, each is a share of a sum's own terms."""

# The spacing of doubles.
EPSILON = 2.0**-52

# What a long sum loses to rounding. A sum that cancels this far is zero for data that differ in their last digits.
ROUNDING = 1e-14

# ---- Reading the model

# A row whose coefficients are all within these shares of the same variables' elsewhere is likely rounding, as
# sin(pi) is. It is left out, as solvers would. It may yet be meant, so the user is warned and nothing is claimed.
MAYBE_ROUNDING = 1e-18, 1e-14

# Two rows that agree this well are multiples of each other. Each has been through a few products and sums.
PARALLEL = 1e-13

# Beside a unit diagonal, a negative eigenvalue this small is rounding in the matrix of a quadratic form.
# Covariances in single precision have such eigenvalues.
SEMIDEFINITE = 1e-7

# An equality whose coefficients all cancel this far is rounding, and is left to the last check of the point.
# The asymmetry of a computed Q @ D @ Q.T gives such rows, and so does the imaginary part of a real trace.
EMPTY_EQUALITY = 1e-11

# ---- Points

# A point is feasible if moving each continuous variable by this share of its value would satisfy the constraint.
# Data in single precision need this much. The finders ask for less wherever they can.
FEASIBLE = 5e-8

# A variable may also move by this share of the largest one. A state that has decayed to zero is all noise.
NOISE = 1e-14

# A change of coordinates adds rounding of its own. That is our doing, so it excuses a move of at most this much.
SHIFT_NOISE = 1e-10

# Those moves may change a denominator by at most this share. Near 0 / 0, a tiny violation changes a ratio entirely.
DENOMINATOR_CHANGE = 1e-5

# A row whose terms are this many times the model's largest constant has left the data behind.
FAR_OUT = 1e3

# In the user's own expressions, errors are estimated from a few random perturbations, which may fall short by this.
SAMPLING_ALLOWANCE = 10.0

# The user's value of the objective confirms ours if they differ by less than this, outright: the root of rounding.
SAME_VALUE = 1e-8

# ---- Bounds

# A reduced cost has cancelled if it is within this many roundings of its terms, plus the root of their number.
# Corrected certificates reach 1e-16. False ones, tried on polynomial fits in calendar years, stayed above 3e-12.
CANCELLED = 2.0

# A cancelled reduced cost is charged over its range, up to this many of the variable's sizes. A wider range, such as
# x <= 1e30, is treated as no range: the bound then holds for data that differ by rounding.
ENDLESS = 1e8

# What every bound gives up for the rounding in building and checking its certificate.
BOUND_MARGIN = 1e-13

# A set is empty only by this margin, so that a single feasible point is not lost to rounding in the data.
EMPTY_MARGIN = 1e-11

# The ends of a range must cross by this share before the range is empty. They come from long chains of divisions.
CROSSING = 1e-9

# A denominator keeps its sign if it is proved to go no further below zero than this share of a value that it takes.
# Where it touches zero, no interior-point solver proves more. Points where it is not positive are never feasible.
SIGN_MARGIN = 1e-7

# The most that the default gap_abs may be, in the objective's units. It is what other solvers allow.
DEFAULT_GAP_ABS = 1e-6

# HiGHS's search leaves no dual to check. Its bound is taken, less its tolerances, only while the coefficients in a
# row and the ranges of the variables span at most this factor. On wider data it has returned wrong optima.
WIDEST_MIP = 1e6

# The test of a least-squares problem keeps a square matrix of this order for each residual.
MOST_UNKNOWNS = 16

# ---- Unboundedness

# Each decade along a line must gain this share of what the one before gained. A logarithm passes; x**-0.01 does not.
UNDIMINISHED = 0.99

# A gain counts if it is this many times the rounding error of the objective.
CLEAR_GAIN = 1e3

# On a ray, a term that grows at this share of the others may hide in their rounding. A norm squares that share.
FAINT = 1e-6

# A ray is followed this factor beyond the span of the model's data, because x / (x + c) looks linear up to c.
BEYOND_DATA = 1e20

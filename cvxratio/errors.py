"""The errors that cvxratio raises."""

from cvxpy.error import DCPError, ParameterError


class DFPError(DCPError):
    """The model breaks a curvature or sign rule of disciplined fractional programming."""


class UnsetParameter(ParameterError, ValueError):
    """CVXPY's error for a Parameter without a value, which is also a ValueError like other bad data."""

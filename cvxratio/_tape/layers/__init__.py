"""The nonlinear operations of a tape. All that a proof knows of an atom is on its class; see `Layer`."""

from .base import Layer, Plane, Units
from .borrowed import Borrowed, Function
from .curves import Exp, Log, Power, RisingPower, Saturation
from .maxima import Abs, Max
from .norms import Norm, QuadOverLin, Quadratic, Squares
from .pairs import Mean, PerspectiveOf, Product, Ratio, RelEntr
from .ranges import Interval, product_range, quotient_range

__all__ = [
    "Abs", "Borrowed", "Exp", "Function", "Interval", "Layer", "Log", "Max", "Mean", "Norm", "PerspectiveOf", "Plane",
    "Power", "Product", "QuadOverLin", "Quadratic", "Ratio", "RelEntr", "RisingPower", "Saturation", "Squares", "Units",
    "product_range", "quotient_range",
]  # fmt: skip

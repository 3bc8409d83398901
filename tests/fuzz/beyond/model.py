"""A model as text, and the two vocabularies in which it is evaluated."""

from dataclasses import dataclass, field
from functools import lru_cache

import cvxpy as cp
import numpy as np
from scipy.special import entr, logsumexp, rel_entr

from cvxratio import RatioProblem

# In NumPy, the last axis runs over many points at once.
NUMPY = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "square", "maximum", "minimum", "real")},
    "inv_pos": lambda e: 1 / e,
    "logistic": lambda e: np.logaddexp(0, e),
    "huber": lambda e: np.where(np.abs(e) <= 1, e**2, 2 * np.abs(e) - 1),
    "entr": entr,
    "rel_entr": rel_entr,
    "hypot": np.hypot,
    "quad_over_lin": lambda a, b: a**2 / b,
    "soft_max": lambda a, b: logsumexp(np.broadcast_arrays(a, b), axis=0),
    "prod": lambda *factors: np.prod(np.broadcast_arrays(*factors), axis=0),
    "norm": lambda v: np.linalg.norm(v, axis=0),
    "sum_squares": lambda v: np.sum(np.abs(v) ** 2, axis=0),
    "form": lambda v, P: np.sum(v.conj() * (P @ v), axis=0).real,
}
NUMPY["pieces"] = NUMPY["form"]
CVXPY = {
    **{name: getattr(cp, name) for name in NUMPY if hasattr(cp, name)},
    "real": lambda e: cp.real(e) if e.is_complex() else e,
    "hypot": lambda a, b: cp.norm(cp.hstack([a, b])),
    "soft_max": lambda a, b: cp.log_sum_exp(cp.hstack([a, b])),
    "prod": lambda *factors: cp.prod(cp.hstack(factors)),
    "form": lambda v, P: CVXPY["real"](cp.quad_form(v, P)),
    "pieces": lambda v, P: CVXPY["real"]((cp.conj(v) if v.is_complex() else +1 * v) @ (P @ v)),
}


@lru_cache(maxsize=16)
def _compiled(text):
    return compile(str(text), "<formula>", "eval")


@dataclass
class Model:
    """The objective and the constraints speak of a vector x. The user's variable is origin + unit * x."""

    sign: int  # 1 to minimise
    objective: str
    limits: list[str]  # each <= 0
    equalities: list[str]
    lower: np.ndarray  # of the real parts, then of the imaginary ones if x is complex
    upper: np.ndarray
    is_boxed: bool = True  # otherwise those only say where to sample
    is_complex: bool = False
    integer: list[int] = field(default_factory=list)
    data: dict = field(default_factory=dict)
    unit: float = 1.0
    origin: float = 0.0
    worth: float = 1.0  # the objective's unit

    def vector(self, points):
        return points[: len(points) // 2] + 1j * points[len(points) // 2 :] if self.is_complex else points

    def evaluate(self, points):
        """At each column: the objective as minimised, the limits and the equalities."""
        scope = {**NUMPY, **self.data, "x": self.vector(points)}

        def values(texts):
            return np.array([eval(_compiled(text), scope) + 0 * points[0] for text in texts]).reshape(
                len(texts), points.shape[1]
            )

        with np.errstate(all="ignore"):
            return self.sign * values([self.objective])[0], values(self.limits), values(self.equalities)

    def problem(self):
        """The problem, and the expression for x."""
        count = len(self.lower) // (1 + self.is_complex)
        variable = cp.Variable(count, "v", complex=self.is_complex, integer=bool(self.integer) and (self.integer,))
        x = variable if (self.unit, self.origin) == (1, 0) else (variable - self.origin) / self.unit
        scope = {**CVXPY, **self.data, "x": x}
        constraints = [eval(text, scope) <= 0 for text in self.limits]
        constraints += [eval(text, scope) == 0 for text in self.equalities]
        constraints += [x >= self.lower, x <= self.upper] if self.is_boxed else []
        sense = cp.Minimize if self.sign > 0 else cp.Maximize
        return RatioProblem(sense(self.worth * eval(self.objective, scope)), constraints), x

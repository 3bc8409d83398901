"""Random affine, convex and concave expressions without ratios. Each is text whose size is about the given unit."""

import itertools

import numpy as np

from .evaluation import reader


def tidy(value):
    """Drop the last digits, so that 0.3 * 1e6 reads as a user would type it."""
    return np.vectorize(lambda v: float(f"{v:.14g}"))(value) + 0.0


def number(value):
    return f"{float(value):.14g}"


def scaled(factor, text):
    return text if number(factor) == "1" else f"({number(factor)} * {text})"


class Pieces:
    def __init__(self, rng, model, *, odd_units, touches_zero, with_parameters):
        self.rng, self.model, self.n = rng, model, len(model.kinds)
        self.odd_units, self.touches_zero, self.with_parameters = odd_units, touches_zero, with_parameters

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def one_of(self, **makers):
        """Call one of the makers, and note its name among the model's features."""
        name = self.pick(*makers)
        self.model.features.add(name)
        return makers[name]()

    def uniform(self, low, high, shape=None):
        return np.round(self.rng.uniform(low, high, shape), 1)

    def unit(self):
        return 10.0 ** self.rng.integers(-6, 7) if self.odd_units and self.chance(0.6) else 1.0

    def name(self, prefix, value, *, column=False, fixed=False):
        """Enter an array in the model's data, at times as a Parameter."""
        model = self.model
        name = f"{prefix}{len(model.data)}"
        model.data[name] = np.asarray(tidy(value))
        if column:
            model.columns.add(name)
        if self.with_parameters and not fixed and self.chance(0.4):
            model.parameters[name] = self.pick(1.0, 0.5, 3.0, 1000.0, 0.0, -1.0)
        return name

    def scalar(self, value):
        return self.name("p", value) if self.with_parameters and self.chance(0.4) else number(value)

    def at(self, text, u):
        return reader(self.model, u * self.model.units[:, None])(text) + np.zeros(u.shape[1])

    def at_anchor(self, text):
        return float(self.at(text, self.model.anchor[:, None])[0])

    def linear(self, a, b, unit=1.0):
        """a @ x + b, from data in natural units; a is a row or a matrix."""
        coefficients = a * unit / self.model.units
        if a.ndim == 2:
            return f"({self.name('A', coefficients)} @ x + {self.name('b', b * unit, column=True)})"
        if np.count_nonzero(a) == 1:
            j = np.flatnonzero(a)[0]
            return f"({self.scalar(coefficients[j])} * x[{j}] + {self.scalar(b * unit)})"
        return f"({self.name('a', coefficients)} @ x + {self.scalar(b * unit)})"

    def slopes(self, rows=None):
        shape = (self.n,) if rows is None else (rows, self.n)
        a = self.uniform(-2, 2, shape) * (self.rng.random(shape) < 0.85)
        if rows is not None and rows > 1 and self.chance(0.15):
            self.model.features.add("singular")
            a[-1] = self.pick(1, -1, 2) * a[0]
        return a

    def affine(self, unit=1.0, rows=None):
        a = self.slopes(rows)
        offset = 0.0 if self.chance(0.1) else self.uniform(-1.5, 1.5, rows)  # zero makes optima of zero
        return self.linear(a, offset - a @ self.model.anchor, unit)

    def positive(self, unit=1.0, rows=None):
        """Affine and positive on the box, except that it may touch zero if the model is of that kind."""
        lower, upper = self.model.lower, self.model.upper
        a = self.slopes(rows)
        a = np.where(upper == np.inf, np.abs(a), a) * np.isfinite(lower)
        least = (a * np.where(a > 0, lower, np.where(a < 0, upper, 0.0))).sum(-1)
        margin = self.pick(1.0, 1.0, 1.0, 1.0, 0.01) * self.uniform(0.1, 2, rows)
        if self.touches_zero and self.chance(0.6):
            margin = np.where(a @ self.model.anchor - least > 1e-9, 0.0, margin)
        return self.linear(a, np.round(margin - least, 9), unit)

    def pole(self, text, unit=1.0):
        self.model.poles.append(scaled(1 / unit, text))
        return text

    def quadratic_form(self, unit=1.0):
        rank = self.rng.integers(1, self.n + 1)
        if rank < self.n:
            self.model.features.add("singular")
        factor = self.uniform(-1.5, 1.5, (rank, self.n)) / self.model.units
        matrix = self.name("P", unit * (factor.T @ factor), fixed=True)
        if self.chance(0.5) and np.abs(self.model.anchor).max() < 10:
            return f"cp.quad_form(x, {matrix})"
        centre = (self.model.anchor + self.uniform(-1, 1, self.n)) * self.model.units
        return f"cp.quad_form(x - {self.name('c', centre, column=True)}, {matrix})"

    def deviation(self, unit=1.0):
        """A Euclidean norm, in the ways that people type a standard deviation."""
        return self.one_of(
            norm2=lambda: f"cp.norm({self.affine(unit, self.pick(2, 3))})",
            sqrt_quad_form=lambda: f"cp.sqrt({self.quadratic_form(unit**2)})",
            quad_form_to_half=lambda: f"({self.quadratic_form(unit**2)} ** 0.5)",
            root_mean_square=lambda: f"cp.sqrt(cp.sum_squares({self.affine(unit, 3)}) / 3)",
        )

    def convex(self, unit=1.0):
        """Convex and not negative."""
        return self.one_of(
            sum_squares=lambda: f"cp.sum_squares({self.affine(unit**0.5, self.pick(1, 2, 3))})",
            square=lambda: scaled(unit, f"cp.square({self.affine()})"),
            quad_form=lambda: self.quadratic_form(unit),
            deviation=lambda: self.deviation(unit),
            norm1=lambda: f"cp.norm({self.affine(unit, 2)}, 1)",
            norm_inf=lambda: f"cp.norm({self.affine(unit, 2)}, 'inf')",
            abs=lambda: f"cp.abs({self.affine(unit)})",
            pos=lambda: f"cp.pos({self.affine(unit)})",
            maximum=lambda: f"cp.maximum({self.affine(unit)}, {self.positive(unit)})",
            exp=lambda: scaled(unit, f"cp.exp(0.5 * {self.affine()})"),
            rare_convex=lambda: scaled(unit, self._rare_convex()),
        )

    def _rare_convex(self):
        return self.one_of(
            huber=lambda: f"cp.huber({self.affine()})",
            power=lambda: f"cp.power({self.positive()}, {self.pick(1.5, 3)})",
            inv_pos=lambda: f"cp.inv_pos({self.pole(self.positive())})",
            log_sum_exp=lambda: f"cp.log_sum_exp(cp.hstack([{self.affine()}, {self.positive()}]))",
        )

    def positive_convex(self, unit=1.0):
        text = self.convex(unit)
        if self.touches_zero and self.chance(0.5) and self.at_anchor(text) > 1e-3 * unit:
            return text
        return f"({text} + {self.scalar(unit * self.uniform(0.1, 2))})"

    def concave(self, unit=1.0):
        """Concave, and not negative on its domain."""
        return self.one_of(
            sqrt=lambda: f"cp.sqrt({self.positive(unit**2)})",
            sqrt_with_domain=lambda: scaled(unit, self._sqrt_with_domain()),
            log=lambda: scaled(unit, f"cp.log(1 + {self.positive()})"),
            minimum=lambda: f"cp.minimum({self.positive(unit)}, {self.positive(unit)})",
            geo_mean=lambda: f"cp.geo_mean({self.positive(unit, 2)})",
            saturation=lambda: scaled(unit, f"(1 - cp.exp(-{self.positive()}))"),
            cap=lambda: self._cap(unit),
        )

    def _sqrt_with_domain(self):
        a = self.slopes()
        self.model.domains.append(text := self.linear(a, self.uniform(0.1, 2) - a @ self.model.anchor))
        return f"cp.sqrt({text})"

    def _cap(self, unit):
        """A constant minus a convex function, which is largest at a corner of the box."""
        corners = np.array(list(itertools.product(*zip(self.model.lower, self.model.upper, strict=True)))).T
        if not np.isfinite(corners).all() or self.touches_zero:
            return f"cp.sqrt({self.positive(unit**2)})"
        text = self.convex(unit)
        top = np.round(self.at(text, corners).max() / unit + self.uniform(0.2, 2), 1)
        return f"({self.scalar(top * unit)} - {text})"

"""Random terms with ratios in them. `curvature` is what a term must count as: CONVEX, CONCAVE or AFFINE."""

import numpy as np

from .pieces import Pieces, number, scaled

CONVEX, AFFINE, CONCAVE = 1, 0, -1


class Terms(Pieces):
    def parts(self, curvature, f_unit, h_unit, nonneg=False):
        """A numerator and a positive denominator."""
        curved_f, curved_h = (curvature != AFFINE and self.chance(share) for share in (0.55, 0.4))
        nonneg = nonneg or curved_h
        if not curved_f:
            f = self.positive(f_unit) if nonneg or self.chance(0.4) else self.affine(f_unit)
        else:
            f = self.convex(f_unit) if curvature == CONVEX else self.concave(f_unit)
            if self.chance(0.5):
                f = f"({f} + {self.positive(f_unit) if nonneg else self.affine(f_unit)})"
        if not curved_h:
            h = self.positive(h_unit)
        else:
            h = self.concave(h_unit) if curvature == CONVEX else self.positive_convex(h_unit)
        return f, self.pole(h, h_unit)

    def ratio(self, curvature, nonneg=False):
        f_unit, h_unit = self.unit(), self.unit()
        f, h = self.parts(curvature, f_unit, h_unit, nonneg)
        return scaled(h_unit / f_unit, self._spelled(f, h))

    def _spelled(self, f, h):
        if self.chance(0.7):
            return f"({f} / {h})"
        return self.one_of(
            times_inv_pos=lambda: f"({f} * cp.inv_pos({h}))",
            times_power=lambda: f"({f} * {h} ** -1)",
            times_reciprocal=lambda: f"({f} * (1 / {h}))",
            negative_denominator=lambda: f"(-{f} / -{h})",
            index_of_quotient=lambda: f"(cp.hstack([{f}, {f}]) / {h})[1]",
            quotient_of_quotients=lambda: "(({0} / {2}) / ({1} / {2}))".format(f, h, self.pole(self.positive())),
        )

    def vector(self, curvature, count, nonneg=False):
        """A vector of ratios."""
        f_unit, h_unit = self.unit(), self.unit()

        def matrices(rows):
            f = self.positive(f_unit, count) if nonneg else self.affine(f_unit, count)
            return f"({f} / {self.pole(self.positive(h_unit, rows), h_unit)})"

        def stacks():
            f, h = zip(*(self.parts(curvature, f_unit, h_unit, nonneg) for _ in range(count)), strict=True)
            return f"(cp.hstack([{', '.join(f)}]) / cp.hstack([{', '.join(h)}]))"

        def quotients():
            parts = (self._spelled(*self.parts(curvature, f_unit, h_unit, nonneg)) for _ in range(count))
            return f"cp.hstack([{', '.join(parts)}])"

        text = self.one_of(
            matrix_quotient=lambda: matrices(count),
            shared_denominator=lambda: matrices(None),
            quotient_of_stacks=stacks,
            stacked_quotients=quotients,
        )
        return scaled(h_unit / f_unit, text)

    def term(self, curvature):
        """A weighted term; a negative weight swaps the curvature."""
        weight = self.uniform(0.2, 3) * self.pick(1, 1, -1)
        curvature = curvature if weight > 0 else -curvature
        if self.chance(0.45):
            text = self.ratio(curvature)
        else:
            text = self.one_of(
                vector_sum=lambda: self.vector_sum(curvature),
                extreme=lambda: self.extreme(curvature),
                logarithm=lambda: self._as(curvature, CONCAVE, self.logarithm()),
                residuals=lambda: self._as(curvature, CONVEX, self.residuals()),
                nested=lambda: self.nested(curvature),
                disguise=lambda: self._as(curvature, CONVEX, self.disguise()),
                degenerate=self.degenerate,
            )
        return f"{self.scalar(weight)} * {text}"

    def plain(self, curvature):
        """A DCP term."""
        return self.one_of(
            added_affine=self.affine,
            added_convex=lambda: self._as(curvature, CONVEX, self.convex()),
            added_concave=lambda: self._as(curvature, CONCAVE, self.concave()),
        )

    @staticmethod
    def _as(wanted, curvature, text):
        return text if wanted == curvature else f"(-{text})"

    def vector_sum(self, curvature):
        count = self.pick(2, 3, 4)
        return self.one_of(
            sum=lambda: f"cp.sum({self.vector(curvature, count)})",
            mean=lambda: f"cp.mean({self.vector(curvature, count)})",
            slice=lambda: f"cp.sum({self.vector(curvature, count)}[1:])",
            weights=lambda: f"({self.name('w', self.uniform(0, 2, count))} @ {self.vector(curvature, count)})",
            signed_weights=lambda: f"({self.name('w', self.uniform(-2, 2, count))} @ {self.vector(AFFINE, count)})",
        )

    def extreme(self, curvature):
        name = "max" if curvature == CONVEX else "min"
        if self.chance(0.5):
            return f"cp.{name}({self.vector(curvature, self.pick(2, 3))})"
        other = self.ratio(curvature) if self.chance(0.7) else self.plain(curvature)
        return f"cp.{name}imum({self.ratio(curvature)}, {other})"

    def logarithm(self):
        """Concave."""

        def difference():
            unit = self.unit()
            f, h = self.pole(self.positive(unit), unit), self.pole(self.positive(unit), unit)
            return f"(cp.log({f}) - cp.log({h}))"

        return self.one_of(
            log_of_ratio=lambda: f"cp.log(1 + {self.ratio(CONCAVE, nonneg=True)})",
            sum_rate=lambda: f"cp.sum(cp.log1p({self.vector(CONCAVE, 2, nonneg=True)}))",
            sqrt_of_ratio=lambda: f"cp.sqrt({self.ratio(CONCAVE, nonneg=True)})",
            difference_of_logs=difference,
        )

    def residuals(self):
        """Convex."""

        def over_square():
            unit = self.unit()
            return f"(cp.sum_squares({self.affine(unit, 2)}) / {self.pole(self.positive(unit), unit)} ** 2)"

        def misfit():
            return f"({self.vector(AFFINE, 2)} - {self.name('y', self.uniform(-1, 1, 2), column=True)})"

        return self.one_of(
            square_of_ratio=lambda: f"cp.square({self.ratio(AFFINE)} - {self.scalar(self.uniform(-1, 1))})",
            abs_of_ratio=lambda: f"cp.abs({self.ratio(AFFINE)} - {self.scalar(self.uniform(-1, 1))})",
            squares_of_ratios=lambda: f"cp.sum_squares({misfit()})",
            norm_of_ratios=lambda: f"cp.norm({misfit()}, {self.pick(1, 2, 'inf')!r})",
            squares_over_square=over_square,
        )

    def nested(self, curvature):
        def above():
            inner = self.ratio(curvature, nonneg=True)
            f = f"({inner} + {number(self.uniform(0, 1))})" if curvature == CONVEX else f"cp.log(1 + {inner})"
            return f"({f} / {self.pole(self.positive())})"

        def below():
            h = f"({self.ratio(-curvature, nonneg=True)} + {number(self.uniform(0.1, 1))})"
            return f"({self.positive()} / {self.pole(h)})"

        return self.one_of(ratio_in_numerator=above, ratio_in_denominator=below)

    def disguise(self):
        """Convex as a function, and not only by the rule."""
        unit = self.unit()

        def h():
            return self.pole(self.concave(unit) if self.chance(0.5) else self.positive(unit), unit)

        def saturating():
            z = self.positive(unit)
            return f"(-{z} / {self.pole(f'({number(self.uniform(0.5, 2))} * {z} + {number(unit)})', unit)})"

        def reciprocals():
            weights = self.name("w", unit * self.uniform(0.1, 2, 2))
            return f"({weights} @ (1 / {self.pole(self.positive(unit, 2), unit)}))"

        return self.one_of(
            constant_over_concave=lambda: f"({self.scalar(unit)} / {h()})",
            squares_over_concave=lambda: f"(cp.sum_squares({self.affine(unit**0.5, 2)}) / {h()})",
            saturating=saturating,
            weighted_reciprocals=reciprocals,
        )

    def degenerate(self):
        """Affine ratios that are constant, or that cancel."""
        h = self.pole(self.positive())
        return self.one_of(
            constant_ratio=lambda: f"({number(self.uniform(-2, 2))} * {h} / {h})",
            zero_numerator=lambda: f"({self.linear(np.zeros(self.n), 0.0)} / {h})",
            cancelling_ratios=lambda: "({0} / {1} - {0} / {1})".format(self.affine(), h),
            reciprocal_of_ratio=lambda: f"(1 / ({h} / {self.pole(self.positive())}))",
        )

    def sharpe(self):
        """Concave where it matters: the numerator changes sign, but is positive at the anchor."""
        self.model.features.add("sharpe")
        f_unit, h_unit, a = self.unit(), self.unit(), self.slopes()
        f = self.linear(a, self.uniform(0.1, 0.8) - a @ self.model.anchor, f_unit)
        h = self.deviation(h_unit) if self.chance(0.6) else self.positive_convex(h_unit)
        if not (self.touches_zero and self.at_anchor(h) > 1e-3 * h_unit):
            h = f"({h} + {number(0.2 * h_unit)})"
        return scaled(h_unit / f_unit, self._spelled(f, self.pole(h, h_unit)))

    def outside_rule(self, curvature):
        """A term that may be refused, but must not be answered wrongly."""
        self.model.follows_rule = False

        def domain():
            cap = self.convex()
            h = f"({number(np.round(self.at_anchor(cap) + 0.5, 1))} - {cap})"
            return self._as(curvature, CONVEX, f"({self.positive()} / {self.pole(h)})")

        return self.one_of(
            wrong_curvature=lambda: self.ratio(-curvature),
            signed_over_concave=lambda: f"({self.affine()} / {self.pole(self.concave())})",
            signed_over_convex=lambda: f"({self.affine()} / {self.pole(self.positive_convex())})",
            positivity_as_domain=domain,
            sharpe_in_sum=lambda: self._as(curvature, CONCAVE, self.sharpe()),
        )

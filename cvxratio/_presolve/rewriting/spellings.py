"""Bring a tape under the rule where an identity allows it, and nearer to the rule elsewhere.

Where an atom is replaced, its domain stays in the model.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._tape.intervals import Box
from ..._tape.layers import (
    Abs,
    Exp,
    Log,
    Max,
    Norm,
    PerspectiveOf,
    Power,
    Product,
    QuadOverLin,
    Ratio,
    RelEntr,
    Saturation,
    Squares,
)
from ..._tape.rows import Array
from ..._tape.tape import Tape
from .formulas import ONE, Atom, Formulas, Sum, added, as_rows, is_constant, key_of, multiple, scaled, without
from .perspectives import Perspectives
from .quadratics import gathered, square_roots

_ONE_EXPRESSION = "a function of one repeated expression, written with that expression once"


@dataclass
class Facts:
    """What the check of a tape has found, for each of its slots."""

    box: Box
    minimised: Array  # the model gains when the slot falls
    maximised: Array
    nonnegative: Array  # for a product, a square or a power: no argument is ever negative
    positive: Array  # its second argument is proved to be positive wherever it has a value


def respelled(tape: Tape, facts: Facts, tick: Callable[[], None]) -> tuple[Tape, list[tuple[Any, str]]]:
    """The new tape, which is the old one if nothing applies; and each rewritten expression, with a sentence on how."""
    formulas = Formulas(tape, tick)
    speller = _Speller(formulas, facts)
    formulas.replay(speller.rewrite)
    ends = [[*map(speller.tidy, formulas.sums(rows))] for rows in (tape.objective, tape.inequalities, tape.equalities)]
    if not speller.has_rewritten and not formulas.notes and len(formulas.atoms) == len(formulas.image):
        return tape, []
    sources = [node.source for node, entries in tape.nodes for _ in entries]
    notes = {(id(source := sources[slot - tape.inputs]), how): (source, how) for slot, how in formulas.notes if sources}
    return formulas.to_tape(ends[0][0], ends[1], ends[2])[0], list(notes.values())


class _Speller:
    def __init__(self, formulas: Formulas, facts: Facts) -> None:
        self.formulas, self.facts, self.make = formulas, facts, formulas.make
        self.has_rewritten = False
        self._perspectives = Perspectives(formulas)
        self._positive: set[Hashable] = set()  # denominators
        self._has_domain = np.zeros(formulas.tape.width, dtype=bool)
        for layer in formulas.tape.layers:
            self._has_domain[layer.out] = not layer.is_total
        self._rules: dict[type, Callable[[Atom], Sum | None]] = {
            Squares: self._squares,
            Norm: self._squares,
            Power: self._power,
            Log: self._log,
            Ratio: self._ratio,
            QuadOverLin: self._quad_over_lin,
            Product: self._product,
        }

    def rewrite(self, atom: Atom) -> Sum:
        second = None if atom.second is None else self.tidy(atom.second)
        atom = replace(atom, args=[self.tidy(arg) for arg in atom.args], second=second)
        if atom.kind is Power and atom.data == 0.5 and (roots := square_roots(self.formulas, atom.args[0])):
            return self._noted(self.make(Norm, roots), "the square root of a quadratic, read as a norm")
        if self._has_domain[atom.origin]:
            self.formulas.keep_domain(atom)
        found = self._rules[atom.kind](atom) if atom.kind in self._rules else None
        self.has_rewritten |= found is not None
        return self.make(atom.kind, atom.args, atom.second, atom.data) if found is None else found

    def tidy(self, terms: Sum) -> Sum:
        self.formulas.tick()
        return terms if self.formulas.is_affine(terms) else gathered(self.formulas, self._over_one_denominator(terms))

    # ---- One rule for each kind of atom. None leaves the atom as it is.

    def _squares(self, atom: Atom) -> Sum | None:
        """Among squares, a norm or an absolute value is the squares of its own arguments."""
        roots = []
        for arg in filter(None, atom.args):
            factor, inner = self.formulas.alone(arg, Norm, Abs) or (1.0, None)
            if inner is None or (inner.kind is Abs and len(inner.args) > 2):
                roots.append(arg)
            else:
                roots += [scaled(part, factor) for part in (inner.args[:1] if inner.kind is Abs else inner.args)]
        return None if roots == atom.args else self.make(atom.kind, roots) if roots else {}

    def _power(self, atom: Atom) -> Sum | None:
        p, (base,) = atom.data, atom.args
        if p > 0 or not self.facts.maximised[atom.origin]:
            return None
        self.formulas.note("a negative power that is maximised, read as a ratio")
        if p > -1:
            return self._raised(self.make(Ratio, [ONE], base), -p)
        return self.make(Ratio, [ONE], self._raised(base, -p))

    def _log(self, atom: Atom) -> Sum | None:
        """log(a + b / h) = log(a) - log(h / (h + b / a)), which is convex in h."""
        a, rest = atom.args[0].get(0, 0.0), {slot: value for slot, value in atom.args[0].items() if slot}
        factor, ratio = self.formulas.alone(rest, Ratio) or (0.0, None)
        if ratio is None or a <= 0 or self.facts.maximised[atom.origin] or not is_constant(ratio.args[0]):
            return None
        b, h = factor * ratio.args[0].get(0, 0.0), ratio.parts()[1]
        if b <= 0 or key_of(h) not in self._positive:
            return None
        logarithm = self.make(Log, [self.make(Saturation, [scaled(h, a / b)])])
        return self._noted(added(scaled(ONE, float(np.log(a))), scaled(logarithm, -1.0)), _ONE_EXPRESSION)

    def _ratio(self, atom: Atom) -> Sum | None:
        f, h = atom.parts()
        if positive := self.facts.positive[atom.origin]:
            self._positive.add(key_of(h))
        if is_constant(f):
            return self._reciprocal(atom, f.get(0, 0.0), h)
        f = self._mirrored_into(f, h)
        shared = {slot: value for slot, value in h.items() if slot >= self.formulas.inputs and slot in f}
        if not shared:
            return None
        # f = factor * h + rest, where h's atoms have left the rest.
        factor = multiple({slot: f[slot] for slot in shared}, shared)
        rest = f if factor is None else added(f, scaled(h, -factor))
        if factor is None or any(slot >= self.formulas.inputs and slot in h for slot in rest.keys() - shared):
            return None
        rest = without(rest, shared)
        self.formulas.note(_ONE_EXPRESSION)
        if is_constant(rest) and positive and (half := h.get(0, 0.0)) > 0:
            share = self.make(Saturation, [{slot: value / half for slot, value in h.items() if slot}])
            at_zero = f.get(0, 0.0) / half
            return added(scaled(ONE, at_zero), scaled(share, factor - at_zero))
        return added(scaled(ONE, factor), self.make(Ratio, [rest], h) if rest else {})

    def _reciprocal(self, atom: Atom, c: float, h: Sum) -> Sum | None:
        """c / e**p is c * e**-p, and c / exp(e) is c * exp(-e). Both are convex for a positive c."""
        wanted = self.facts.minimised if c > 0 else self.facts.maximised
        if not wanted[atom.origin]:
            return None
        if (found := self.formulas.alone(h, Exp)) is not None:
            exponential = self.make(Exp, [scaled(found[1].args[0], -1.0)])
            return self._noted(scaled(exponential, c / found[0]), "the reciprocal of exp(e), read as exp(-e)")
        factor, base, p = self._as_power(h)
        if p <= 1 or not self._is_nonnegative(base, h):
            return None
        return self._noted(scaled(self._raised(base, -p), c / factor), "the reciprocal of a power, read as a power")

    def _quad_over_lin(self, atom: Atom) -> Sum | None:
        """On the wrong side it has no envelope, but its two parts have."""
        if not (self.facts.maximised[atom.origin] and self.facts.positive[atom.origin]):
            return None
        return self.make(Ratio, [self.make(Squares, atom.args)], atom.second)

    def _product(self, atom: Atom) -> Sum | None:
        left, right = atom.parts()
        for rule in (self._by_constant, self._perspective, self._entropy, self._same_base, self._by_reciprocal):
            for a, b in ((left, right), (right, left)):
                if (found := rule(atom, a, b)) is not None:
                    return found
        return None

    # ---- Products a * b

    def _by_constant(self, atom: Atom, a: Sum, b: Sum) -> Sum | None:
        return scaled(b, a.get(0, 0.0)) if is_constant(a) else None

    def _perspective(self, atom: Atom, a: Sum, b: Sum) -> Sum | None:
        for h in self._perspectives.denominators(b):
            if (factor := multiple(a, h)) is None or key_of(h) not in self._positive:
                continue
            parts, rest, is_affine = [], {}, self.formulas.is_affine(h)
            for slot, value in self.formulas.timed(b.items()):
                is_ratio = self.formulas.is_a(slot, Ratio)  # h * (f / h) is f, whatever the curvature of h
                part = self._perspectives.times(h, {slot: factor * value}) if is_ratio or is_affine else None
                if part is None or self._is_on_wrong_side(atom, part):
                    rest[slot] = value
                else:
                    parts.append(part)
            if any(b.keys() - rest.keys()):
                total = added(*parts, self.make(Product, [a], rest) if rest else {})
                return self._noted(total, "a perspective, h * g(f / h), which has the curvature of g")
            break  # any other is a multiple of this one, and would fail alike
        return None

    def _entropy(self, atom: Atom, a: Sum, b: Sum) -> Sum | None:
        """a * log(a) and a * log(a / h) are relative entropies."""
        weight, log = self.formulas.alone(b, Log) or (0.0, None)
        if log is None:
            return None
        factor, ratio = self.formulas.alone(log.args[0], Ratio) or (1.0, None)
        f, h = (log.args[0], ONE) if ratio is None else (scaled(ratio.args[0], factor), ratio.parts()[1])
        if (share := multiple(a, f)) is None or not (h is ONE or key_of(h) in self._positive):
            return None
        entropy = scaled(self.make(RelEntr, [f], h), weight * share)
        return None if self._is_on_wrong_side(atom, entropy) else self._noted(entropy, "read as a relative entropy")

    def _same_base(self, atom: Atom, a: Sum, b: Sum) -> Sum | None:
        if (factor := multiple(a, b)) is not None:
            return self._noted(scaled(self.make(Squares, [b]), factor), "an expression times itself, read as a square")
        (first, base, p), (second, other, q) = self._as_power(a), self._as_power(b)
        share = multiple(other, base)
        if share is None or (share < 0 and q != 1) or not self._is_nonnegative(base, a):
            return None
        power = scaled(self._raised(base, p + q), first * second * share**q)
        return self._noted(power, "a product of powers of one expression, read as one power")

    def _by_reciprocal(self, atom: Atom, a: Sum, b: Sum) -> Sum | None:
        factor, ratio = self.formulas.alone(b, Ratio) or (0.0, None)
        if ratio is None or not is_constant(ratio.args[0]):
            return None
        return self.make(Ratio, [scaled(a, factor * ratio.args[0].get(0, 0.0))], ratio.second)

    # ---- Helpers

    def _over_one_denominator(self, terms: Sum) -> Sum:
        by_denominator: dict[Hashable, list[int]] = {}
        for slot in terms:
            if self.formulas.is_a(slot, Ratio):
                by_denominator.setdefault(key_of(self.formulas.atoms[slot].parts()[1]), []).append(slot)
        merged, replaced = [], set()
        for slots in self.formulas.timed(by_denominator.values()):
            if len(slots) > 1:
                ratios, first = [self.formulas.atoms[slot] for slot in slots], terms[slots[0]]
                f = self.tidy(
                    added(*(scaled(it.args[0], terms[slot] / first) for it, slot in zip(ratios, slots, strict=True)))
                )
                merged.append(scaled(self.make(Ratio, [f], ratios[0].second, origin=ratios[0].origin), first))
                replaced.update(slots)
                self.formulas.note("ratios with one denominator, read as one ratio", slots[0])
        return added(without(terms, replaced), *merged) if merged else terms

    def _mirrored_into(self, f: Sum, h: Sum) -> Sum:
        """max(a, b) = a + b + max(-a, -b). So in an Omega ratio, the gains are the total plus the losses."""
        parts = []
        for slot, factor in f.items():
            args = self.formulas.atoms[slot].args if self.formulas.is_a(slot, Max) else []
            mirror = self.formulas.find(Max, [scaled(arg, -1.0) for arg in args]) if len(args) == 2 else None
            same = [{slot: 1.0}] if mirror is None or mirror not in h else [*args, {mirror: 1.0}]
            parts += [scaled(part, factor) for part in same]
        return added(*parts)

    def _is_on_wrong_side(self, atom: Atom, terms: Sum) -> bool:
        """Would a function of two arguments end up on the wrong side? As a product, it is easier to bound."""
        for slot, factor in terms.items():
            if self.formulas.is_a(slot, RelEntr, QuadOverLin, PerspectiveOf):
                part = self.formulas.atoms[slot]
                convex = (part.data is None or not 0 < part.data < 1) == (factor > 0)
                if (
                    not is_constant(part.parts()[-1])
                    and (self.facts.maximised if convex else self.facts.minimised)[atom.origin]
                ):
                    return True
        return False

    def _as_power(self, terms: Sum) -> tuple[float, Sum, float]:
        """terms = factor * base**p"""
        factor, atom = self.formulas.alone(terms, Power, Squares) or (1.0, None)
        if atom is None or len(atom.args) != 1:
            return 1.0, terms, 1.0
        return factor, atom.args[0], 2.0 if atom.kind is Squares else atom.data

    def _is_nonnegative(self, base: Sum, power: Sum) -> bool:
        """By its range, or because the domain of a power of it says so."""
        found = self.formulas.alone(power, Power)
        if found is not None and Power.needs_nonnegative(found[1].data):
            return True
        return self.formulas.is_affine(base) and bool(self.facts.box.range_of(as_rows([base]))[0][0] >= 0)

    def _raised(self, base: Sum, p: float) -> Sum:
        if p in (0, 1):
            return base if p else ONE
        return self.make(Squares, [base]) if p == 2 else self.make(Power, [base], data=p)

    def _noted(self, terms: Sum, how: str) -> Sum:
        self.formulas.note(how)
        return terms

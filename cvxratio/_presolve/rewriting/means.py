"""A product of nonnegative factors is a power of their geometric mean, which is concave."""

from collections.abc import Callable

from ..._tape.layers import Mean, Power, Product, RisingPower, Squares
from ..._tape.rows import Array
from ..._tape.tape import Tape
from .formulas import Atom, Formulas, Sum, scaled


def as_powers_of_means(tape: Tape, chosen: Array, tick: Callable[[], None]) -> Tape:
    """`chosen` marks products, squares and positive powers whose arguments are never negative."""
    formulas = Formulas(tape, tick)

    def as_power(terms: Sum) -> tuple[float, Sum, float]:
        factor, atom = formulas.alone(terms, RisingPower) or (0.0, None)
        return (1.0, terms, 1.0) if atom is None or factor < 0 else (factor, atom.args[0], atom.data)

    def raised(base: Sum, p: float) -> Sum:
        return base if p == 1 else formulas.make(RisingPower, [base], data=p)

    def rewrite(atom: Atom) -> Sum:
        if not atom.kind.is_total:
            formulas.keep_domain(atom)
        if chosen[atom.origin] and atom.kind is Product:
            (first, a, p), (second, b, q) = map(as_power, atom.parts())
            return scaled(raised(formulas.make(Mean, [a, b], data=p / (p + q)), p + q), first * second)
        if chosen[atom.origin] and atom.kind in (Power, Squares) and len(atom.args) == 1:
            (factor, base, p), q = as_power(atom.args[0]), 2.0 if atom.kind is Squares else atom.data
            return scaled(raised(base, p * q), factor**q)
        return formulas.make(atom.kind, atom.args, atom.second, atom.data)

    formulas.replay(rewrite)
    (objective,) = formulas.sums(tape.objective)
    return formulas.to_tape(objective, formulas.sums(tape.inequalities), formulas.sums(tape.equalities))[0]

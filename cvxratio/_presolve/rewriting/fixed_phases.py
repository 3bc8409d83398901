"""Fix the free phases. Then |h @ w| is real(h @ w), and an SINR is the square of a ratio under the rule."""

from collections.abc import Callable
from dataclasses import replace

from ..._model.model import Phases
from ..._tape.layers import Norm, Ratio, RisingPower, Squares
from ..._tape.tape import Tape
from .formulas import ONE, Atom, Formulas, Sum, added, scaled, without
from .quadratics import square_roots


def with_fixed_phases(tape: Tape, phases: Phases, tick: Callable[[], None]) -> Tape:
    """A tape with the same optimal value. Its new constraints come after the user's."""
    formulas = Formulas(tape, tick)
    real = dict(zip(phases.slots.tolist(), formulas.sums(phases.real), strict=True))

    def rewrite(atom: Atom) -> Sum:
        if atom.origin in real:
            e = real[atom.origin]
            return formulas.make(RisingPower, [e], data=2.0) if issubclass(atom.kind, Squares) else e
        if not atom.kind.is_total:
            formulas.keep_domain(atom)
        signal = formulas.alone(atom.args[0], RisingPower) if atom.kind is Ratio else None
        if signal is not None and (roots := square_roots(formulas, atom.parts()[1])):
            amplitudes = formulas.make(Ratio, signal[1].args, formulas.make(Norm, roots))
            return scaled(formulas.make(RisingPower, [amplitudes], data=2.0), signal[0])
        return formulas.make(atom.kind, atom.args, atom.second, atom.data)

    formulas.replay(rewrite)
    limits = [_as_cone(formulas, terms) for terms in formulas.timed(formulas.sums(tape.inequalities))]
    limits += [(e, ONE) for e in real.values()]
    equalities = [*formulas.sums(tape.equalities), *filter(None, formulas.sums(phases.imag))]
    (objective,) = formulas.sums(tape.objective)
    fixed, divisors = formulas.to_tape(objective, [row for row, _ in limits], equalities, *(by for _, by in limits))
    return replace(fixed, divisors=divisors)


def _as_cone(formulas: Formulas, terms: Sum) -> tuple[Sum, Sum]:
    """e**2 - |v|**2 >= 0 is e - |v| >= 0. Returns the new row, and what the old one was divided by."""
    signals = [slot for slot, factor in terms.items() if factor > 0 and formulas.is_a(slot, RisingPower)]
    noise = scaled(without(terms, set(signals)), -1.0)
    if len(signals) != 1 or not any(noise) or not (roots := square_roots(formulas, noise)):
        return terms, ONE
    atom = formulas.atoms[signals[0]]
    e, norm = scaled(atom.args[0], terms[signals[0]] ** 0.5), formulas.make(Norm, roots, origin=atom.origin)
    return added(e, scaled(norm, -1.0)), added(e, norm)

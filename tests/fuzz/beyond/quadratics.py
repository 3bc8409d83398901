"""Beams and Rayleigh quotients. Some hold a term that spoils the symmetry, or the eigenvalue's claim."""

import numpy as np

from .model import Model


def draw(rng):
    is_complex, beams = rng.random() < 0.6, rng.choice([1, 1, 2])
    width = rng.integers(2, 4) if beams > 1 or is_complex else rng.integers(2, 6)
    data, w = {}, [f"x[{k * width}:{(k + 1) * width}]" for k in range(beams)]

    def numbers(*shape):
        name = f"D{len(data)}"
        data[name] = rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)
        return name

    def form(k, floor=0.0):
        name = numbers(width, width if floor else rng.integers(1, width + 1))
        kind = rng.choice(["form", "pieces", "sum_squares({}.T @ {})", "norm({}.T @ {})**2"])
        if "{" in kind:
            return kind.format(name, w[k])
        matrix = data[name] @ data[name].conj().T
        data[name] = (matrix + matrix.conj().T) / 2 + floor * np.eye(width)
        return f"{kind}({w[k]}, {name})"

    def sinr(k):
        channel = numbers(width)
        heard = [f"abs({channel} @ {beam})**2" for beam in w]
        return heard.pop(k), "(" + " + ".join([*heard, "0.5"] if beams > 1 else [form(0), "0.5"]) + ")"

    pairs = [sinr(k) for k in range(beams)]
    sinrs, power = [f"{signal} / {noise}" for signal, noise in pairs], rng.choice([1.0, 4.0, 20.0])
    ball = rng.choice([f"sum_squares(x) - {power}", f"norm(x) - {power**0.5}"])
    sign, limits, equalities = -1, [ball], []
    match rng.integers(8):
        case 0:
            objective = " + ".join(f"{rng.uniform(0.5, 2):.2f} * log(1 + {each})" for each in sinrs)
        case 1:
            objective = f"minimum({sinrs[0]}, {sinrs[1] if beams > 1 else ' / '.join(sinr(0))})"
        case 2:
            targets = rng.choice([0.2, 1.0, 3.0], beams)
            shapes = ["{t} - {s} / {n}", "{t} * {n} - {s}", "{t} - log(1 + {s} / {n})"]
            limits += [rng.choice(shapes).format(t=t, s=s, n=n) for t, (s, n) in zip(targets, pairs, strict=True)]
            sign, objective = 1, "sum_squares(x)"
        case 3:
            objective = f"({' + '.join(f'log(1 + {each})' for each in sinrs)}) / (sum_squares(x) + 1)"
        case 4:
            sign, objective = rng.choice([1, -1]), f"{form(0)} / ({form(0, 0.3)} + {rng.choice([0.01, 1.0])})"
        case 5:
            sign, objective = rng.choice([1, -1]), f"{form(0)} - {form(0)} + real({numbers(width)} @ {w[0]})"
            limits, equalities = ([], [ball]) if rng.random() < 0.5 else ([ball], [])
        case 6:
            objective = " + ".join(f"{form(0)} / {form(0, 0.3)}" for _ in range(rng.integers(1, 3)))
            sign, limits, equalities = rng.choice([1, -1]), [ball], [f"sum_squares({w[0]}) - 0.5"]
        case _:
            objective = rng.choice([form(0), f"abs({numbers(width)} @ {w[0]} + 1)**2"])
            equalities = [f"abs(x[{k}]){rng.choice(['', '**2'])} - 0.25" for k in range(width)]
    if rng.random() < 0.35:
        row = f"{numbers(width)} @ {w[0]}"
        limits.append(rng.choice([f"real({row}) + 0.1", f"abs({row} - 0.5) - 0.6", f"square(real({row})) - 0.05"]))
    radius = np.full(beams * width * (1 + is_complex), power**0.5)
    unit, worth = 10.0 ** rng.choice([0, 0, -3, 3]), 10.0 ** rng.choice([0, 0, -5, 5])
    return Model(sign, objective, limits, equalities, -radius, radius, False, is_complex, [], data, unit, 0.0, worth)

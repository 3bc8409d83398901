"""The families of models. `generate(seed)` draws one in natural units."""

import itertools
from dataclasses import replace

import numpy as np

from . import atoms, cones, spaces
from .model import Function, InCone, Ratio, Term
from .planting import ANCHORS, Planting

MOST_VARIABLES = 30
# theme: its share, its cones, its atoms
THEMES = {
    "linear": (0.25, [], []),
    "cones": (0.25, cones.REAL, []),
    "atoms": (0.28, [], atoms.ELEMENTARY),
    "matrix atoms": (0.12, [], list(atoms.MATRIX)),
    "complex": (0.05, cones.COMPLEX, atoms.COMPLEX),
    "mixed": (0.05, cones.REAL, [*atoms.ELEMENTARY, *atoms.MATRIX]),
}


def _level(rng):
    return rng.choice([-1, 1]) * rng.uniform(0.5, 3)


def _scene(rng, anchors=ANCHORS, extras=(), themes=tuple(THEMES), largest=26):
    """A feasible set around a point. Returns it, convex terms for an objective, and a block for each of `extras`."""
    shares = np.array([THEMES[name][0] for name in themes])
    _, cone_kinds, atom_names = THEMES[rng.choice(themes, p=shares / shares.sum())]
    plant = Planting(rng)
    n = min(largest, int(rng.integers(2, 7) if rng.random() < 0.93 else rng.integers(7, 27)))
    plant.vector(n)
    apart = [plant.block(spaces.real(len(point)), point, 0, *bounds, shared=False) for point, *bounds in extras]

    def own(space, point, inward):
        """Half of the cones and atoms act on a Variable of their own, the others on a map of all the variables."""
        if rng.random() < 0.5 and len(plant.point) + space.size <= MOST_VARIABLES:
            return plant.block(space, point, inward, owned=True)

    drawn_cones, drawn_atoms = [], []
    for _ in range(rng.choice([1, 1, 2]) if cone_kinds else 0):
        cone = cone_kinds[rng.integers(len(cone_kinds))](rng)
        if rng.random() < 0.15:
            cone = replace(cone, point=cone.point + rng.uniform(0.3, 1) * cone.inward, normal=0 * cone.normal)
        drawn_cones.append((cone, own(cone.space, cone.point, cone.inward)))
    for _ in range(rng.choice([1, 1, 2]) if atom_names else 0):
        atom = atoms.draw(rng, str(rng.choice(atom_names)))
        downhill = -atom.curvature * atom.gradient()
        downhill /= np.linalg.norm(downhill)
        drawn_atoms.append((atom, own(atom.space, atom.point, downhill), downhill))

    if rng.random() < 0.5 or not (drawn_cones or drawn_atoms):
        drawn_cones.append((cones.rows(rng), None))
    for cone, block in drawn_cones:
        plant.add_cone(cone, plant.pick(block) if block else plant.random_map(cone.point, cone.inward))
    if rng.random() < 0.35:
        cone = cones.equalities(rng, int(rng.integers(1, n // 2 + 1)))
        plant.add_cone(cone, plant.random_map(cone.point, cone.inward, density=1))  # dense, so independent
    terms = []
    for atom, block, downhill in drawn_atoms:
        term = plant.term(atom, block, downhill)
        if rng.random() < 0.5:
            terms.append(term)
        else:
            plant.add_limit(term, rng.uniform(0.3, 1) * (rng.random() < 0.2))
    if not terms and not np.any(plant.normals):  # the objective would be constant
        cone = cones.rows(rng)
        plant.add_cone(cone, plant.random_map(cone.point, cone.inward))
    if anchors:
        plant.add_anchor(str(rng.choice(anchors)))
    return plant, terms, apart


def _spare(level):
    """The block of a variable s in [0, 1], at the end where level / (1 + s) is least."""
    return [float(level > 0)], 0, 1


def _over_spare(plant, numerator, block):
    return Ratio(numerator, Function([], plant.pick(block).matrix[0], 1.0))


def plain(rng):
    """No ratio. Some optima are zero, or small beside their terms."""
    plant, terms, _ = _scene(rng)
    level = _level(rng) * rng.choice([1, 1e-3, 0], p=[0.85, 0.1, 0.05])
    return plant.model("plain", "optimum", [Ratio(plant.convex(terms, level))])


def spare(rng):
    """A convex function over a denominator with a variable of its own."""
    level = _level(rng)
    plant, terms, (block,) = _scene(rng, extras=[_spare(level)])
    return plant.model("spare", "optimum", [_over_spare(plant, plant.convex(terms, level), block)])


def _least_ratio(plant, terms):
    """A ratio that is least at the point. The level's sign says which way its denominator may curve."""
    level = _level(plant.rng)
    curvature = -int(np.sign(level)) if plant.rng.random() < 0.4 else 0
    return plant.ratio(terms, level, plant.denominator(curvature))


def single(rng):
    plant, terms, _ = _scene(rng)
    return plant.model("single", "optimum", [_least_ratio(plant, terms)])


def agreeing(rng):
    """A sum of ratios that are all least at the point."""
    plant, terms, _ = _scene(rng, largest=10)
    return plant.model("agreeing", "optimum", [_least_ratio(plant, terms), _least_ratio(plant, [])])


def _opposed(plant, terms, levels):
    """Ratios whose tilts pull against each other, so that the point is stationary for their sum."""
    denominators = [plant.denominator(0) for _ in levels]
    tilts = np.array([plant.random_slope() for _ in levels])
    tilts -= tilts.mean(0)
    return [
        plant.ratio([] if k else terms, level, below, below(plant.point) * tilt)
        for k, (level, below, tilt) in enumerate(zip(levels, denominators, tilts, strict=True))
    ]


def minimax(rng):
    """The greatest of ratios that meet at the point. The tilts cancel, so no point brings them all below the level."""
    plant, terms, _ = _scene(rng, largest=12)
    return plant.model("minimax", "optimum", _opposed(plant, terms, [_level(rng)] * rng.integers(2, 4)), greatest=True)


def witness(rng):
    """A sum of ratios with a stationary point, which is often the optimum and which no bound may cut off."""
    plant, terms, _ = _scene(rng, ["box", "ball"], largest=8)
    return plant.model("witness", "witness", _opposed(plant, terms, [_level(rng) for _ in range(rng.integers(2, 4))]))


def infeasible(rng):
    """Farkas: the constraints imply normal @ (z - point) >= 0, and one more row asks for clearly less."""
    plant, terms, (block,) = _scene(rng, ["box", "ball", "vertex"], [_spare(1)])
    numerator = plant.convex(terms, _level(rng))
    rows = cones.rows(rng)  # its first row is active, so the normal is not zero
    plant.add_cone(rows, plant.random_map(rows.point, rows.inward))
    normal = plant.normal()
    margin = 10 ** rng.uniform(-1.5, 0) * (1 + np.linalg.norm(normal))
    cut = plant.through(-normal[None], np.array([-margin]))
    plant.constraints.append(InCone(cones.inequalities(np.zeros(1), np.zeros(1)), cut))
    ratio = _over_spare(plant, numerator, block) if rng.random() < 0.7 else Ratio(numerator)
    return plant.model("infeasible", "infeasible", [ratio])


def unbounded(rng):
    """With cones alone the inward direction is a ray. The objective falls along it: steeply, barely or ever slower."""
    plant, _, (block,) = _scene(rng, [], [_spare(-1)], ["linear", "cones"])
    pace = str(rng.choice(["steep", "steep", "shallow", "log", "sqrt"]))
    plant.features.add(f"{pace} ray")
    if pace in ("log", "sqrt"):
        numerator = plant.function([plant.term(atoms.at(pace, np.ones(1)), inward=np.ones(1))], 0, _level(rng))
    else:
        fall = 1.0 if pace == "steep" else 10 ** rng.uniform(-6, -2)
        numerator = plant.function([], plant.random_map(np.zeros(1), np.array([-fall])).matrix[0], _level(rng))
    ratio = _over_spare(plant, numerator, block) if rng.random() < 0.7 else Ratio(numerator)
    return plant.model("unbounded", "unbounded", [ratio])


def _far_rows(kind, decades):
    """Active rows, a vertex at which the last variable is greatest, and the rows' multipliers for that objective."""
    if kind == "wedge":  # w0 <= w1 and (1 + 1 / far) * w1 <= w0 + 1
        far = 2.0 ** (2 * min(decades, 7))
        return np.array([[-1, 1], [1, -1 - 1 / far]]), np.full(2, far), np.full(2, far)
    step = 10.0 ** (decades // 3 + 1)  # w0 <= 1, w1 <= step * w0 and w2 <= step * w1
    return step * np.eye(3, k=-1) - np.eye(3), step ** np.arange(3), step ** np.arange(3)[::-1]


def distant(rng):
    """The objective keeps falling for 3 to 12 decades along variables of their own, and then stops."""
    kind, decades = str(rng.choice(["log", "sqrt", "sum_squares", "chain", "wedge"])), int(rng.integers(3, 13))
    curved = kind in atoms.VECTOR
    matrix, far, prices = (None, np.array([10.0**decades]), None) if curved else _far_rows(kind, decades)
    plant, terms, (block, far_block) = _scene(rng, extras=[_spare(-1), (far, 0, np.inf)], largest=6)
    plant.features.add(f"distant {kind}")
    numerator, pick = plant.convex(terms, -rng.uniform(0.5, 3)), plant.pick(far_block)
    # The far part has a negative least value and no constant, so that nothing cancels.
    if curved:
        atom = atoms.at(kind, far)
        term = Term(atom.curvature / (far[0] if kind == "sum_squares" else 1), atom, replace(pick, block=None))
        numerator.terms = [*numerator.terms, term]
        numerator.slope -= term.gradient()
    else:
        cone = cones.inequalities(0 * far, prices)
        plant.add_cone(cone, plant.through(matrix @ pick.matrix, cone.point))
        numerator.slope += plant.normals[-1]
    ratio = _over_spare(plant, numerator, block) if rng.random() < 0.7 else Ratio(numerator)
    return plant.model("distant", "optimum", [ratio])


def integer(rng):
    """At most 81 points, all of which are tried."""
    n, top = [(2, 7), (3, 3), (4, 2), (4, 1), (6, 1)][rng.integers(5)]
    plant = Planting(rng)
    plant.block(spaces.real(n), rng.integers(0, top + 1, n), 1, 0, top, integer=True)
    cone = cones.inequalities(rng.uniform(0.1, 1.5, 2), np.zeros(2))
    plant.add_cone(cone, plant.random_map(cone.point))
    ratios = []
    for k in range(rng.integers(1, 3)):
        terms = [plant.term(atoms.draw(rng, str(rng.choice(atoms.TAME))))] if not k and rng.random() < 0.5 else []
        numerator = plant.function(terms, 2 * plant.random_slope(), _level(rng))
        ratios.append(Ratio(numerator, plant.denominator(0) if rng.random() < 0.8 else None))
    model = plant.model("integer", "optimum", ratios)
    points = [np.array(z, float) for z in itertools.product(range(top + 1), repeat=n)]

    def best(leeway):
        feasible = (z for z in points if all(c.holds(z, np.full(n, leeway)) for c in model.constraints))
        return min(feasible, key=model.objective)

    model.point = best(0.0)
    # If a better point is all but feasible, either answer is right.
    return model if best(1e-3) is model.point else replace(model, truth="witness")


# family: its share of the seeds
FAMILIES = {
    plain: 0.25,
    spare: 0.23,
    single: 0.18,
    agreeing: 0.04,
    minimax: 0.04,
    witness: 0.03,
    infeasible: 0.09,
    unbounded: 0.04,
    distant: 0.06,
    integer: 0.04,
}


def generate(seed):
    rng = np.random.default_rng([seed, 0])
    return rng.choice(list(FAMILIES), p=list(FAMILIES.values()))(rng)

"""Random constrained callbacks with a planted minimizer: python -m tests.minimize.stress.

Each f is sum(loss(A (x - x*))) - q.(x - x*), where the loss is flat at 0 and q is a subgradient of
the penalty and the constraints at x*. Some add a divergence from x* whose gradient is infinite at
a bound. So x* is a minimizer, and no other solver is needed.
"""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np

import aamd
from aamd import mirrors, penalties
from tests.minimize import planted
from tests.minimize.planted import KINDS, LOSSES, POLYHEDRAL, WALLS, Planted
from tests.support.checks import quietly
from tests.support.functions import Recorder

SECONDS = 20
GROUPS = "penalties", "maps", "rows", "walls"


class Case(NamedTuple):
    smooth: object  # Of x and a dtype.
    plant: Planted
    x0: np.ndarray
    options: dict
    units: np.ndarray
    terms: float  # The size of f after a unit change in every row, however far off the start is.
    is_unique: bool
    single: bool
    words: str
    walled: np.ndarray | bool = False


def _plant_walls(rng, x, held, pull, decades, is_binary):
    """Inside walls at 0, and for a binary entropy at 1. Some coordinates may have plain bounds."""
    walled = rng.random(x.size) < rng.choice([1, 1, 0.6])
    walled[0] = True
    held = held & ~walled
    x = 10 ** -rng.uniform(0.3, np.where(walled & (rng.random(x.size) < 0.5), decades, 1)) * ~held
    x[0] = 0.3
    if is_binary:
        x = np.where(walled & (rng.random(x.size) < 0.5), 1 - x, x)
        return Planted(x, -pull * held, held, bounds=(0, 1)), walled
    if rng.random() < 0.4:
        level = np.median(pull) * rng.standard_normal()
        return Planted(x / x.sum(), level - pull * held, held, penalties.Simplex()), walled
    capped = (rng.random(x.size) < rng.choice([0, 0.2])) & (x > 0.01)
    bounds = 0, np.where(capped, x, np.inf)
    return Planted(x, pull * capped - pull * held, held, bounds=bounds), walled


def draw(seed):
    rng = np.random.default_rng(seed)
    group = GROUPS[seed % len(GROUPS)]
    kinds = {"penalties": KINDS, "maps": [planted.plant_none] * 4 + list(POLYHEDRAL[1:4])}
    kind, name = rng.choice(kinds.get(group, POLYHEDRAL)), rng.choice(list(LOSSES))
    size = rng.choice([1, 2, 5, 20, 60])
    rows = max(1, int(size * rng.choice([0.5, 2, 5])))
    # The prox of a user or a group takes one step for many entries, so it cannot undo their units.
    decades = rng.choice([0, 1, 3] if kind in POLYHEDRAL and group in GROUPS[::2] else [0, 0.5])
    units = 10 ** rng.uniform(-decades, decades, size)
    shared = rng.choice([0, 1, 5]) * rng.standard_normal((rows, 1))
    A = (rng.standard_normal((rows, size)) + shared) * units / np.sqrt(size)
    scale = 10 ** rng.choice([0, rng.uniform(-12, 13)])
    single = rng.random() < 0.15 and group != "walls"
    pull = scale * units * 10 ** rng.uniform(-2, 0.5) * rng.uniform(0.5, 2, size)
    held = rng.random(size) < rng.choice([0.1, 0.5, 0.9])
    x = rng.standard_normal(size) / units
    x0 = rng.choice([0, 1, 10]) * rng.standard_normal(size) / units
    options, walled, wall, label = {}, False, None, kind.__name__.removeprefix("plant_")
    if group == "walls":
        label = rng.choice(list(WALLS))
        wall, depth = WALLS[label]
        plant, walled = _plant_walls(rng, x, held, pull, depth, label == "binary entropy")
        strength = scale * 10 ** (rng.uniform(-2, 0.5) + rng.choice([0, 1]) * rng.random(size))
        x0 = rng.choice([0, 0.1, 1]) * rng.random(size)
        if label != "binary entropy":
            options["mirror"] = rng.choice([None, None, mirrors.Entropy()])
            if label == "barrier" and walled.all() and rng.random() < 0.5:
                options["mirror"] = mirrors.Burg()
    else:
        plant = kind(rng, x, held, pull)
    if group == "maps":
        options["mirror"] = planted.draw_map(rng, A, x0, kind is planted.plant_none)
    if group == "rows" or (group == "walls" and rng.random() < 0.3):
        sizes = np.ones(size) / size if isinstance(plant.penalty, penalties.Simplex) else 1 / units
        options["constraints"], normal = planted.plant_rows(rng, plant.x, sizes, pull)
        plant = plant._replace(q=plant.q + normal)
    elif (
        wall
        and walled.all()
        and np.isinf(plant.bounds[1]).all()
        and not plant.penalty
        and x0.all()
        and rng.random() < 0.3
    ):
        options["mirror"], plant = (
            planted.OwnEntropy(),
            plant._replace(bounds=(-np.inf, np.inf)),
        )

    def smooth(x, dtype=np.float64):
        move = x.astype(dtype) - plant.x.astype(dtype)
        values, slopes = LOSSES[name](A.astype(dtype) @ move)
        q = plant.q.astype(dtype)
        value = dtype(scale) * values.sum() - q @ move
        gradient = dtype(scale) * (slopes @ A.astype(dtype)) - q
        if wall:
            values, slopes = wall(x[walled], plant.x[walled])
            value += strength[walled] @ values
            gradient[walled] += strength[walled] * slopes
        return value, gradient

    words = [group, label, name, f"{rows} x {size}", f"{2 * decades:g} decades", f"{scale:.0e}"]
    words += [type(own).__name__ for own in (plant.penalty, *options.values()) if own is not None]
    words += ["float32"] * single + ["mixed"] * (wall is not None and not walled.all())
    terms = scale * rows + np.abs(plant.q) @ np.abs(plant.x)
    is_unique = rows > size or bool(np.all(walled))
    return Case(
        smooth, plant, x0, options, units, terms, is_unique, single, ", ".join(words), walled
    )


def solve(case, **options):
    fun = Recorder(lambda x: case.smooth(x, np.float32 if case.single else np.float64))
    bounds = [np.reshape(side, (-1, 1)) for side in case.plant.bounds]
    options |= case.options | {"penalty": case.plant.penalty, "bounds": bounds}
    options.setdefault("max_time", SECONDS)
    with np.errstate(all="ignore"):
        return quietly(aamd.minimize, fun, case.x0, **options), np.array(fun.points)


def _strays(case, points):
    (lower, upper), penalty = case.plant.bounds, case.plant.penalty
    if ((points < lower) | (points > upper)).any() or (np.any(case.walled) and (points < 0).any()):
        yield "called outside the bounds"
    if isinstance(penalty, penalties.Simplex) and (abs(points.sum(axis=1) - 1) > 1e-11).any():
        yield "called outside the simplex"
    if isinstance(penalty, planted.Ball) and any(map(penalty.value, points)):
        yield "called outside the ball"
    if rows := case.options.get("constraints"):
        values = (rows.A @ points.T).T
        allowed = 1e-11 * (abs(rows.A) @ (abs(points) + abs(case.plant.x) + 1e-10).T).T
        if ((values < rows.lb - allowed) | (values > rows.ub + allowed)).any():
            yield "called outside the constraints"


def _errors(case, x):
    plant, units = case.plant, case.units

    def total(x):
        is_set = plant.penalty is None or isinstance(plant.penalty, penalties.Simplex)
        return case.smooth(x)[0] + (0 if is_set else plant.penalty.value(x))

    if not total(x) - total(plant.x) <= (1e-6 if case.single else 1e-11) * case.terms:
        yield "false success"
    if not case.is_unique or case.single:
        return
    if np.abs(units * (x - plant.x)).max() > 1e-5 * (units * abs(plant.x) + 1).max():
        yield "x is inaccurate"
    # Rows may leave a multiplier no margin, and a wall is never reached.
    is_exact = not np.any(case.walled) and "constraints" not in case.options
    if is_exact and not np.array_equal(x[plant.held], plant.x[plant.held]):
        yield "a zero or a bound is not exact"


def overflows_at_start(seed):
    case = draw(seed)
    first = solve(case, max_nfev=1)[1][0]
    with np.errstate(all="ignore"):
        value = case.smooth(first, np.float32 if case.single else np.float64)[0]
    return value == np.inf and not np.any(case.walled)


def run(seed):
    """A description of the problem, the status, and the faults found."""
    case = draw(seed)
    result, points = solve(case)
    faults = [*_strays(case, points.reshape(-1, case.x0.size))]
    faults += _errors(case, result.x) if result.success else []
    faults += ["it is feasible and bounded"] * (result.status in ("infeasible", "unbounded"))
    return f"seed {seed}: {case.words}, {result.nfev} calls", result.status, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=4000)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    outcomes = {group: Counter() for group in GROUPS}
    for seed in range(options.first, options.first + options.count):
        description, status, faults = run(seed)
        outcomes[GROUPS[seed % len(GROUPS)]]["fault" if faults else str(status)] += 1
        if faults or status != "converged":
            print(description, status, *faults, sep="; ", flush=True)
    for group, own in outcomes.items():
        print(group, dict(own))
    raise SystemExit(any(own["fault"] for own in outcomes.values()))


if __name__ == "__main__":
    main()

"""Random constrained callbacks with a planted minimizer: python -m tests.minimize.stress.

Each f is sum(loss(A (x - x*))) - q.(x - x*), where the loss is flat at 0 and q is a subgradient of
the penalty at x*. So x* is a minimizer, and no other solver is needed.
"""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import aamd
from aamd import penalties
from tests.support.checks import quietly
from tests.support.functions import Recorder

LOSSES = {
    "squares": lambda t: (t * t / 2, t),
    "pseudo-huber": lambda t: (t * t / (1 + np.hypot(1, t)), t / np.hypot(1, t)),
    "huber": lambda t: (t.clip(-1, 1) * (t - t.clip(-1, 1) / 2), t.clip(-1, 1)),
    "logistic": lambda t: (np.logaddexp(0, t) - t / 2, expit(t) - 0.5),
    "poisson": lambda t: (np.exp(t) - t, np.expm1(t)),
    "fourth power": lambda t: (t**4 / 4 + t * t / 200, t**3 + t / 100),
}


class Ball:
    def __init__(self, radius):
        self.radius = radius

    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= self.radius * (1 + 1e-12) else np.inf

    def prox(self, v, step):
        return v * (self.radius / max(np.linalg.norm(v), self.radius))


class OwnL1(penalties.L1):
    """A subclass is called through Python, as any penalty of the user's own is."""


class Planted(NamedTuple):
    x: np.ndarray
    q: np.ndarray  # A subgradient at x; strictly inside the subdifferential where x is `held`.
    held: np.ndarray
    penalty: object = None
    bounds: tuple = (-np.inf, np.inf)


# Each takes a generator, a point, a mask of entries to hold, and a size for each entry of q.
def _none(rng, x, held, pull):
    return Planted(x, 0 * x, held & False)


def _box(rng, x, held, pull):
    side = rng.choice([-1, 1], x.size) * held
    room = np.abs(x) * rng.choice([0.1, 3, np.inf], (2, x.size))
    bounds = np.where(side < 0, x, x - room[0]), np.where(side > 0, x, x + room[1])
    return Planted(x, side * pull, held, bounds=bounds)


def _l1(rng, x, held, pull, kind=penalties.L1):
    q = pull * np.where(held, rng.uniform(-0.9, 0.9, x.size), np.sign(x))
    return Planted(x * ~held, q, held, kind(pull))


def _own_l1(rng, x, held, pull):
    return _l1(rng, x, held, pull, OwnL1)


def _bounded_net(rng, x, held, pull):
    lasso, l2 = _l1(rng, x, held, pull), pull / np.abs(x) * rng.uniform(0, 1)
    box = _box(rng, x, ~held & (rng.random(x.size) < 0.3), pull)
    bounds = np.minimum(box.bounds[0], lasso.x), np.maximum(box.bounds[1], lasso.x)
    q = lasso.q + l2 * lasso.x + box.q
    return Planted(lasso.x, q, held | box.held, penalties.ElasticNet(pull, l2), bounds)


def _groups(rng, x, held, pull):
    labels, lam = np.arange(x.size) // rng.integers(1, 6), np.median(pull)
    held = held[labels]
    q = lam * x / np.sqrt(np.bincount(labels, x * x))[labels] * np.where(held, 0.7, 1)
    return Planted(x * ~held, q, held, penalties.GroupL1(lam, labels))


def _simplex(rng, x, held, pull):
    held[rng.integers(x.size)] = False
    x = np.abs(x) * ~held
    level = np.median(pull) * rng.standard_normal()
    return Planted(x / x.sum(), level - held * pull, held, penalties.Simplex())


def _ball(rng, x, held, pull):
    radius = np.linalg.norm(x)
    return Planted(x, np.median(pull) * x / radius, held & False, Ball(radius))


KINDS = (_none, _box, _l1, _bounded_net, _groups, _simplex, _own_l1, _ball)


def run(seed):
    """A description of the problem, the status, and the faults found."""
    rng = np.random.default_rng(seed)
    kind, name = KINDS[seed % len(KINDS)], rng.choice(list(LOSSES))
    size = rng.choice([1, 2, 5, 20, 60])
    rows = max(1, int(size * rng.choice([0.5, 2, 5])))
    # The prox of a user or a group takes one step for many entries, so it cannot undo their units.
    decades = rng.choice([0, 0.5] if kind in (_own_l1, _ball, _groups) else [0, 1, 3])
    units = 10 ** rng.uniform(-decades, decades, size)
    shared = rng.choice([0, 1, 5]) * rng.standard_normal((rows, 1))
    A = (rng.standard_normal((rows, size)) + shared) * units / np.sqrt(size)
    scale = 10 ** rng.choice([0, rng.uniform(-12, 13)])
    single = rng.random() < 0.15
    pull = scale * units * 10 ** rng.uniform(-2, 0.5) * rng.uniform(0.5, 2, size)
    held = rng.random(size) < rng.choice([0.1, 0.5, 0.9])
    plant = kind(rng, rng.standard_normal(size) / units, held, pull)
    x0 = rng.choice([0, 1, 10]) * rng.standard_normal(size) / units
    dtype = np.float32 if single else np.float64

    def smooth(x, dtype=np.float64):
        move = x.astype(dtype) - plant.x.astype(dtype)
        values, slopes = LOSSES[name](A.astype(dtype) @ move)
        q = plant.q.astype(dtype)
        value = dtype(scale) * values.sum() - q @ move
        return value, dtype(scale) * (slopes @ A.astype(dtype)) - q

    def total(x):
        return smooth(x)[0] + (plant.penalty.value(x) if plant.penalty else 0)

    fun = Recorder(lambda x: smooth(x, dtype))
    lower, upper = plant.bounds
    bounds = np.reshape(lower, (-1, 1)), np.reshape(upper, (-1, 1))
    with np.errstate(all="ignore"):
        result = quietly(aamd.minimize, fun, x0, penalty=plant.penalty, bounds=bounds)
    faults = []
    if not all((lower <= x).all() and (x <= upper).all() for x in fun.points):
        faults.append("called outside the bounds")
    if kind in (_simplex, _ball) and any(map(plant.penalty.value, fun.points)):
        faults.append("called outside the constraint")
    if result.success:
        # The scale is that of a unit change in every row, however far off the start was.
        terms = scale * rows + np.abs(plant.q) @ np.abs(plant.x)
        if not total(result.x) - total(plant.x) <= (1e-6 if single else 1e-12) * terms:
            faults.append("false success")
        if rows > size and not single:
            if np.abs(units * (result.x - plant.x)).max() > 1e-5 * (units * abs(plant.x) + 1).max():
                faults.append("x is inaccurate")
            if not np.array_equal(result.x[plant.held], plant.x[plant.held]):
                faults.append("a zero or a bound is not exact")
    words = kind.__name__[1:], name, f"{rows} x {size}", f"{2 * decades:g} decades", f"{scale:.0e}"
    return (
        f"seed {seed}: {', '.join(words)}, {dtype.__name__}, {result.nfev} calls",
        result.status,
        faults,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=4000)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    outcomes = Counter()
    for seed in range(options.first, options.first + options.count):
        description, status, faults = run(seed)
        outcomes["fault" if faults else str(status)] += 1
        if faults or status not in ("converged", "non_finite"):
            print(description, status, *faults, sep="; ", flush=True)
    print(dict(outcomes))
    raise SystemExit(outcomes["fault"] > 0)


if __name__ == "__main__":
    main()

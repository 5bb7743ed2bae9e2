"""The parts of a callback with a known minimizer x*: losses, penalties, rows, walls and maps."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.special import expit, xlogy

from aamd import mirrors, penalties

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
def plant_none(rng, x, held, pull):
    return Planted(x, 0 * x, held & False)


def plant_box(rng, x, held, pull):
    side = rng.choice([-1, 1], x.size) * held
    room = np.abs(x) * rng.choice([0.1, 3, np.inf], (2, x.size))
    bounds = np.where(side < 0, x, x - room[0]), np.where(side > 0, x, x + room[1])
    return Planted(x, side * pull, held, bounds=bounds)


def plant_l1(rng, x, held, pull, kind=penalties.L1):
    q = pull * np.where(held, rng.uniform(-0.9, 0.9, x.size), np.sign(x))
    return Planted(x * ~held, q, held, kind(pull))


def plant_own_l1(rng, x, held, pull):
    return plant_l1(rng, x, held, pull, OwnL1)


def plant_bounded_net(rng, x, held, pull):
    lasso, l2 = plant_l1(rng, x, held, pull), pull / np.abs(x) * rng.uniform(0, 1)
    box = plant_box(rng, x, ~held & (rng.random(x.size) < 0.3), pull)
    bounds = np.minimum(box.bounds[0], lasso.x), np.maximum(box.bounds[1], lasso.x)
    q = lasso.q + l2 * lasso.x + box.q
    return Planted(lasso.x, q, held | box.held, penalties.ElasticNet(pull, l2), bounds)


def plant_groups(rng, x, held, pull):
    labels, lam = np.arange(x.size) // rng.integers(1, 6), np.median(pull)
    held = held[labels]
    q = lam * x / np.sqrt(np.bincount(labels, x * x))[labels] * np.where(held, 0.7, 1)
    return Planted(x * ~held, q, held, penalties.GroupL1(lam, labels))


def plant_simplex(rng, x, held, pull):
    held[rng.integers(x.size)] = False
    x = np.abs(x) * ~held
    level = np.median(pull) * rng.standard_normal()
    return Planted(x / x.sum(), level - held * pull, held, penalties.Simplex())


def plant_ball(rng, x, held, pull):
    radius = np.linalg.norm(x)
    return Planted(x, np.median(pull) * x / radius, held & False, Ball(radius))


POLYHEDRAL = plant_none, plant_box, plant_l1, plant_bounded_net, plant_simplex
KINDS = *POLYHEDRAL, plant_groups, plant_own_l1, plant_ball


def plant_rows(rng, x, sizes, pull):
    """Constraints that hold at x, and A^T y for multipliers y of the right signs.

    Some rows are equations, some bind with or without a multiplier, and one may repeat others.
    """
    count = max(1, int(x.size * rng.choice([0.1, 0.4, 1.5])))
    A = rng.standard_normal((count, x.size)) / sizes
    A *= rng.random(A.shape) < rng.choice([0.2, 1])
    if rng.random() < 0.3:
        A = np.abs(np.sign(A)) * np.median(1 / sizes)
    roles = rng.choice(["=", "<", ">", "touches", "slack"], count, p=[0.2, 0.2, 0.15, 0.05, 0.4])
    roles[np.flatnonzero(roles != "slack")[max(x.size // 2, 1) :]] = "slack"
    if rng.random() < 0.3:
        A, roles = np.r_[A, A[roles == "="].sum(axis=0)[None]], np.r_[roles, ["="]]
    y = np.median(pull * sizes) * rng.uniform(0.3, 1, len(A))
    y *= 1.0 * np.isin(roles, ["=", "<"]) - (roles == ">")
    units = 10 ** rng.uniform(-3, 3, len(A)) if rng.random() < 0.3 else np.ones(len(A))
    room = rng.choice([0.1, 1, np.inf], (2, len(A))) * (np.abs(A) @ sizes + 1)
    lower = A @ x - np.where(np.isin(roles, ["=", ">"]), 0, room[0])
    upper = A @ x + np.where(np.isin(roles, ["=", "<", "touches"]), 0, room[1])
    form = rng.choice([np.asarray, sparse.csr_array])
    return LinearConstraint(form(A * units[:, None]), lower * units, upper * units), y @ A


def _entropy(x, c):
    return xlogy(x, x) - x * np.log(c) - x + c, np.log(x / c)


def _clipped_entropy(x, c):
    logs = np.log(np.maximum(x, 1e-300) / c)
    return x * logs - x + c, logs


# The divergence from c and its gradient, as people write them; and the decades that c spans.
WALLS = {
    "entropy": (_entropy, 25),
    "entropy that is NaN at 0": (lambda x, c: (x * np.log(x / c) - x + c, np.log(x / c)), 8),
    "clipped entropy": (_clipped_entropy, 8),
    "binary entropy": (
        lambda x, c: np.add(_entropy(x, c), np.multiply(_entropy(1 - x, 1 - c), [[1], [-1]])),
        5,
    ),
    "barrier": (lambda x, c: (x - c - c * np.log(x / c), 1 - c / x), 3),
    "root": (lambda x, c: (np.square(np.sqrt(x) - np.sqrt(c)), 1 - np.sqrt(c / x)), 4),
}


class OwnEntropy(mirrors.Entropy):
    """Called through Python, as a map of the user's own is."""


class Hyperbolic(NamedTuple):
    width: float

    def value(self, x):
        return self.width * np.cosh(x / self.width).sum()

    def gradient(self, x):
        return np.sinh(x / self.width)

    def conjugate_gradient(self, dual):
        return self.width * np.arcsinh(dual)


def draw_map(rng, A, x0, is_free):
    """A map that is roughly right for least squares on A, or just any."""
    H = A.T @ A
    H += np.diag(H.diagonal() * 10 ** rng.uniform(-2, 1, len(H)))
    builders = [mirrors.Quadratic, lambda: mirrors.Diagonal(H.diagonal())]
    if is_free:
        builders += [
            lambda: mirrors.Quadratic(H),
            lambda: mirrors.Quadratic(sparse.csr_array(H)),
            lambda: mirrors.Quadratic(lambda v: np.linalg.solve(H, v)),
            mirrors.NormPolynomial,
            lambda: Hyperbolic(1 + np.abs(x0).max() / 4),
        ]
    return rng.choice(builders)()

"""Count evaluations, as `callbacks` does, on nonlinear elliptic problems in a Laplacian's map.

The stiffness varies a hundredfold, which the map does not know. The preconditioned L-BFGS is
SciPy's, in the variables in which the Laplacian is the identity.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.fft import dstn

import aamd
from bench.datasets import Array
from bench.minimize.counting import (
    Evaluation,
    Problem,
    evaluations,
    lbfgsb,
    ours,
    tabulate,
    target_value,
)

Pointwise = Callable[[Array], tuple[Array, Array]]

TERMS: dict[str, Pointwise] = {
    "none": lambda u: (0 * u, 0 * u),
    "square": lambda u: (u * u / 2, u),
    "quartic": lambda u: (u**4 / 4, u**3),
    "sinh": lambda u: (np.cosh(u), np.sinh(u)),
    "exponential": lambda u: (np.exp(u), np.exp(u)),
    "hardening": lambda u: (u * u / 2 + u**4 / 400, u + u**3 / 100),
    "softening": lambda u: (np.hypot(1, u) + u * u / 4, u / np.hypot(1, u) + u / 2),
}
# Each gives the share of two decades, from the first and the last coordinate.
FIELDS: dict[str, Callable[[Array, Array], Array]] = {
    "waves": lambda a, b: (1 + np.sin(7 * a) * np.cos(5 * b)) / 2,
    "inclusion": lambda a, b: 1.0 * (np.hypot(a - 0.4, b - 0.55) < 0.25),
    "ramp": lambda a, b: (a + b) / 2,
    "layers": lambda a, b: np.floor(6 * b) % 3 / 2,
}


def elliptic(
    shape: tuple[int, ...], field: str, flux: str, reaction: str
) -> tuple[Problem, tuple[int, ...]]:
    """The integral of stiffness * flux(derivatives) + 30 reaction(u) - load * u on a unit cube."""
    parts, stiffness = [], []
    nodes = [np.arange(1, n + 1) / (n + 1) for n in shape]
    for axis, n in enumerate(shape):
        part = sparse.eye(1)
        for other, length in enumerate(shape):
            difference = (sparse.eye(n + 1, n) - sparse.eye(n + 1, n, -1)) * (n + 1)
            part = sparse.kron(part, difference if other == axis else sparse.eye(length))
        edges = [*nodes[:axis], (np.arange(n + 1) + 0.5) / (n + 1), *nodes[axis + 1 :]]
        grid = np.meshgrid(*edges, indexing="ij")
        parts.append(part)
        stiffness.append(100 ** FIELDS[field](grid[0], grid[-1]).ravel())
    D, weights = sparse.vstack(parts).tocsr(), np.concatenate(stiffness)
    load = 300 * (1 + np.sin(9 * np.meshgrid(*nodes, indexing="ij")[0].ravel()))

    def fun(u: Array) -> Evaluation:
        (energy, stress), (stored, pull) = TERMS[flux](D @ u), TERMS[reaction](u)
        value = weights @ energy + 30 * stored.sum() - load @ u
        return value, D.T @ (weights * stress) + 30 * pull - load

    return Problem(fun, 0 * load, options={"mirror": aamd.mirrors.Quadratic(D.T @ D)}), shape


GROUPS = {
    "tuned on": {
        "quartic-1d": partial(elliptic, (1000,), "waves", "square", "quartic"),
        "sinh-2d": partial(elliptic, (100, 100), "inclusion", "square", "sinh"),
        "quartic-2d": partial(elliptic, (100, 100), "waves", "square", "quartic"),
        "hardening-2d": partial(elliptic, (100, 100), "ramp", "hardening", "none"),
    },
    "held out": {
        "exponential-1d": partial(elliptic, (600,), "layers", "square", "exponential"),
        "softening-2d": partial(elliptic, (120, 120), "layers", "softening", "square"),
        "exponential-2d": partial(elliptic, (150, 80), "ramp", "square", "exponential"),
        "hardening-sinh-2d": partial(elliptic, (128, 128), "inclusion", "hardening", "sinh"),
    },
}


def preconditioned(problem: Problem, shape: tuple[int, ...]) -> float:
    """The sine transform diagonalizes the Laplacian."""
    modes = [2 * (n + 1) * np.sin(np.pi / 2 * np.arange(1, n + 1) / (n + 1)) for n in shape]
    roots = np.sqrt(sum(np.square(mode) for mode in np.meshgrid(*modes, indexing="ij")))
    transform = partial(dstn, type=1, norm="ortho")

    def fun(z: Array) -> Evaluation:
        value, gradient = problem.fun(transform(z.reshape(shape) / roots).ravel())
        return value, (transform(gradient.reshape(shape)) / roots).ravel()

    return lbfgsb(Problem(fun, problem.x0))


def count(case: tuple[Problem, tuple[int, ...]]) -> list[float]:
    problem, peer = case[0], partial(preconditioned, shape=case[1])
    target = target_value(problem, peer)
    return [evaluations(solve, problem, target) for solve in (ours, peer, lbfgsb)]


if __name__ == "__main__":
    tabulate(GROUPS, ["aamd", "Preconditioned L-BFGS", "L-BFGS-B"], count, __doc__)

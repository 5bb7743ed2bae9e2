"""Count evaluations against ABPG in the Burg map, on the problems for which it was made.

ABPG is that of the package accbpg, by Hanzely, Richtarik and Xiao, with its own objectives, its
exponent 2 and restarts. One of its steps counts as one evaluation, although it also takes a value.
F* is the least value that either method finds, with aamd run until it converges.
"""

import math
from typing import Any

import accbpg
import numpy as np
from threadpoolctl import threadpool_limits

import aamd
from bench import timing
from bench.datasets import Array
from bench.minimize.composite import blurred_counts

STEPS = 5000
ACCURACIES = (1e-3, 1e-5, 1e-8)


def _deblurring() -> tuple[Any, Any, float, Array]:
    blur, counts = blurred_counts(16)
    A = np.array([blur(pixel) for pixel in np.eye(len(counts))])
    counts += 1  # accbpg needs them positive
    start = np.full(len(counts), counts.mean())
    return accbpg.PoissonRegression(A, counts), accbpg.BurgEntropy(), counts.sum(), start


PROBLEMS = {
    "D-optimal design, 30 x 300": lambda: accbpg.D_opt_design(30, 300, randseed=1),
    "D-optimal design, 80 x 200": lambda: accbpg.D_opt_design(80, 200, randseed=1),
    "Poisson regression, 200 x 100": lambda: accbpg.Poisson_regrL1(200, 100, randseed=1),
    "Poisson deblurring, 16 x 16": _deblurring,
}


def _our_values(f: Any, x0: Array, penalty: object) -> Array:
    values = []

    def fun(x: Array) -> tuple[float, Array | None]:
        try:
            value, gradient = f.func_grad(x)
        except np.linalg.LinAlgError:
            value, gradient = math.inf, None
        values.append(value if np.isfinite(value) else math.inf)
        return values[-1], gradient

    with np.errstate(all="ignore"):
        result = aamd.minimize(fun, x0, penalty=penalty)
    if not result.success:
        raise RuntimeError(result.message)
    return np.array(values)


def _count(values: Array, target: float) -> str:
    reached = np.flatnonzero(values <= target)
    return f"{reached[0] + 1:,}" if reached.size else f"over {len(values):,}"


def main() -> None:
    rows = []
    for name, build in PROBLEMS.items():
        f, h, L, x0 = build()
        simplex = isinstance(h, accbpg.BurgEntropySimplex)
        penalty = aamd.penalties.Simplex() if simplex else aamd.penalties.NonNegative()
        with threadpool_limits(1):
            ours = _our_values(f, x0, penalty)
            theirs = accbpg.ABPG(f, h, L, x0, 2, STEPS, epsilon=0, restart=True, verbose=False)[1]
        least = min(ours.min(), theirs.min())
        targets = [least + accuracy * (ours[0] - least) for accuracy in ACCURACIES]
        rows.append([name, *(f"{_count(ours, t)} / {_count(theirs, t)}" for t in targets)])
    timing.print_table(["aamd / ABPG", *(f"To {accuracy:g}" for accuracy in ACCURACIES)], rows)


if __name__ == "__main__":
    main()

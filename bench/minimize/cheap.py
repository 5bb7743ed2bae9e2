"""Time `aamd.minimize` and L-BFGS-B on callbacks so cheap that the solvers' own work shows.

Each run ends at the first evaluation within 1e-8 (F(x0) - F*) of the minimum, on one thread.
"""

import argparse
from functools import partial

import numpy as np

from bench import timing
from bench.datasets import Array
from bench.minimize.counting import Evaluation, Problem, evaluations, lbfgsb, ours, target_value


def chain(size: int, decades: float) -> Problem:
    """Springs between neighbours and to a random signal, in units that span `decades`."""
    rng = np.random.RandomState(0)
    signal, units = rng.standard_normal(size), 10 ** rng.uniform(0, decades, size)

    def fun(x: Array) -> Evaluation:
        u = units * x
        jump, gradient = u[1:] - u[:-1], u - signal
        value = (gradient @ gradient + 10 * (jump @ jump)) / 2
        gradient[1:] += 10 * jump
        gradient[:-1] -= 10 * jump
        return value, units * gradient

    return Problem(fun, np.zeros(size))


STRUCTURES = {"smooth": {}, "x >= 0": {"lower": 0.0}, "L1": {"l1": 0.3}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 10_000, 100_000])
    parser.add_argument("--decades", type=float, nargs="+", default=[0])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    rows = []
    for size in options.sizes:
        for decades in options.decades:
            for name, structure in STRUCTURES.items():
                problem = chain(size, decades)._replace(**structure)
                target = target_value(problem, ours)
                runs = [partial(evaluations, solve, problem, target) for solve in (ours, lbfgsb)]
                rounds = [[timing.measure(run, 1) for run in runs] for _ in range(options.repeats)]
                (mine, theirs), counts = np.median(rounds, axis=0).T
                cells = [*(f"{n:.0f}" for n in counts), *map(timing.milliseconds, (mine, theirs))]
                rows.append([f"{size:,}", f"{decades:g}", name, *cells, f"{mine / theirs:.2f}"])
    header = ["Variables", "Decades", "Problem", "aamd calls", "L-BFGS-B calls"]
    timing.print_table([*header, "aamd, ms", "L-BFGS-B, ms", "Ratio"], rows)


if __name__ == "__main__":
    main()

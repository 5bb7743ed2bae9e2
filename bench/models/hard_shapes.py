"""Time inputs on which a solver's cost tends to grow faster than their size."""

import argparse
from collections.abc import Callable
from functools import partial

import aamd
from bench import timing
from bench.models import shapes

Call = Callable[[], object]


def _formula(formula: str, make: Callable[[int], object], family: str, rows: int) -> Call:
    return partial(aamd.glm, formula, make(rows), family, covariance="robust")


SHAPES: dict[str, tuple[Callable[[int], Call], int]] = {
    "A mixture of 30 rows, by grid points": (
        lambda points: partial(aamd.solve_mixture, shapes.fine_grid(points)),
        1000,
    ),
    "1,000 plain levels beside absorbed ones": (
        partial(_formula, "y ~ x + C(g) | a + b", shapes.large_factor, "poisson"),
        100_000,
    ),
    "Robust Cox errors with 200 levels": (
        partial(_formula, "Surv(t, e) ~ x + C(g)", shapes.survival_by_level, "cox"),
        30_000,
    ),
    "A chain of separated levels": (
        partial(_formula, "y ~ x | a + b", shapes.separated_chain, "logistic"),
        50_000,
    ),
    "Two factors on a cubic lattice": (
        partial(_formula, "y ~ x | a + b", shapes.lattice, "gaussian"),
        100_000,
    ),
}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = []
    for name, (make, size) in SHAPES.items():
        small, large = timing.interleaved([(make(size), None), (make(10 * size), None)], 2)
        times = map(timing.milliseconds, (small, large))
        rows.append([name, f"{size:,}", *times, f"{large / small:.1f}x"])
    timing.print_table(["Input", "Size", "ms", "ms at ten times that", "Growth"], rows)


if __name__ == "__main__":
    main()

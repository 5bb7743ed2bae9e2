"""Time `aamd.solve_mixture` against R's mixsqp, both at their defaults, on mixtures of normals."""

import argparse
from functools import partial

import numpy as np

from bench import r, timing
from bench.datasets import Array

_MIXSQP = "list(x = timed(mixsqp(L, control = list(verbose = FALSE)))$x)"


def normal_scales(rows: int, components: int = 100) -> Array:
    """The densities of heavy-tailed draws under centred normals with scales on a log grid."""
    rng = np.random.RandomState(0)
    z = rng.standard_normal(rows) + rng.standard_t(4, rows) * (rng.random_sample(rows) < 0.4)
    scales = np.geomspace(0.5, 2 * np.abs(z).max(), components)
    return np.exp(-0.5 * (z[:, None] / scales) ** 2) / (scales * np.sqrt(2 * np.pi))


def _row(rows: int) -> list[str]:
    import aamd

    L = normal_scales(rows)
    theirs = r.run(_MIXSQP, ["mixsqp"], L=L)
    (seconds,) = timing.interleaved([(partial(aamd.solve_mixture, L), None)], 3)
    lead = np.log(L @ aamd.solve_mixture(L).x).mean() - np.log(L @ theirs.value["x"]).mean()
    times = map(timing.milliseconds, (seconds, theirs.seconds))
    return [f"{rows:,} x 100", *times, f"{theirs.seconds / seconds:.1f}", f"{lead:.0e}"]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    header = ["Workload", "Size", "aamd ms", "mixsqp ms", "Ratio", "Its value less aamd's"]
    rows = [[f"normals-{count}", *_row(count)] for count in (20_000, 200_000)]
    ratios = [float(row[4]) for row in rows]
    timing.print_table(header, rows + timing.summary_rows("mixture", ratios, 6, 4))


if __name__ == "__main__":
    main()

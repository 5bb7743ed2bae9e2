"""Draw the manual's picture of the maps, each on a problem that suits it, and print its counts."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from threadpoolctl import threadpool_limits

from aamd import mirrors
from bench import timing
from bench.datasets import Array
from bench.minimize import elliptic, entropic
from bench.minimize.counting import ACCURACY, Evaluation, Problem, lbfgsb, ours

COLOURS = {"With the map": "#17466b", "No map": "#e08a1e", "L-BFGS-B": "#888888"}


def _mapped(problem: Problem, mirror: object) -> Problem:
    return problem._replace(options={"mirror": mirror})


def rod() -> Problem:
    """The README's example."""
    K = sparse.diags([-1e6, 2e6, -1e6], [-1, 0, 1], (1000, 1000))

    def fun(u: Array) -> Evaluation:
        return u @ (K @ u) / 2 + np.sum(u**4 / 4 - 100 * u), K @ u + u**3 - 100

    return _mapped(Problem(fun, np.zeros(1000)), mirrors.Quadratic(K))


def market() -> Problem:
    """Rates that share links, with logarithmic utilities."""
    rng = np.random.RandomState(0)
    uses = (rng.random_sample((30, 1000)) < 0.1) * 10 ** rng.uniform(-2, 2, 1000)
    prices = 10 ** rng.uniform(-2, 2, 1000)

    def fun(x: Array) -> Evaluation:
        loads = uses @ x / 10
        return loads @ loads / 2 + prices @ x - np.log(x).sum(), loads @ uses / 10 + prices - 1 / x

    return _mapped(Problem(fun, np.ones(1000), lower=1e-300), mirrors.Burg())


def raw_units() -> Problem:
    """A robust regression on columns whose sizes span six decades."""
    rng = np.random.RandomState(0)
    A = rng.standard_normal((1500, 500)) * 10 ** rng.uniform(-3, 3, 500)
    b = rng.standard_normal(1500)

    def fun(x: Array) -> Evaluation:
        roots = np.hypot(1, A @ x - b)
        return roots.sum(), ((A @ x - b) / roots) @ A

    return _mapped(Problem(fun, np.zeros(500)), mirrors.Diagonal(np.square(A).sum(axis=0)))


def quartic() -> Problem:
    """Its curvature grows by orders of magnitude on the way to the minimum."""
    rng = np.random.RandomState(0)
    A, b = rng.standard_normal((1200, 300)) / 35, 1e9 * rng.standard_normal(300)

    def fun(x: Array) -> Evaluation:
        image = A @ x
        size = image @ image
        return size**2 / 4 + x @ x / 2 - b @ x, size * image @ A + x - b

    return _mapped(Problem(fun, 0 * b), mirrors.NormPolynomial())


class Cosh:
    def value(self, x: Array) -> float:
        return float(np.cosh(x).sum())

    def gradient(self, x: Array) -> Array:
        return np.sinh(x)

    def conjugate_gradient(self, dual: Array) -> Array:
        return np.arcsinh(dual)


def sinh_poisson() -> Problem:
    """A chain under loads that span five decades."""
    rng = np.random.RandomState(0)
    loads = rng.standard_normal(2000) * 10 ** rng.uniform(0, 5, 2000)

    def fun(x: Array) -> Evaluation:
        strains = np.diff(x, prepend=0, append=0)
        value = strains @ strains / 2 + np.cosh(x).sum() - loads @ x
        return value, np.sinh(x) - np.diff(strains) - loads

    return _mapped(Problem(fun, 0 * loads), Cosh())


CASES: dict[str, Callable[[], Problem]] = {
    "Quadratic: a rod": rod,
    "Quadratic: a rough fit": lambda: elliptic.GROUPS["tuned on"]["quartic-2d"]()[0],
    "Diagonal: raw units": raw_units,
    "Entropy: transport": lambda: _mapped(entropic.unbalanced_transport(), mirrors.Entropy()),
    "Burg: logarithmic utilities": market,
    "NormPolynomial: a quartic": quartic,
    "Your own cosh: sinh-Poisson": sinh_poisson,
    "Entropy loses: exact zeros": lambda: _mapped(
        entropic.deblurring(strength=0), mirrors.Entropy()
    ),
}


def least_values(solve: Callable[[Problem], object], problem: Problem) -> Array:
    values = []

    def fun(x: Array) -> Evaluation:
        value, gradient = problem.fun(x)
        values.append(value)
        return value, gradient

    solve(problem._replace(fun=fun))
    return np.fmin.accumulate(values)


def main() -> None:
    figure = Figure(figsize=(10, 5), layout="constrained")
    panels, rows = list(figure.subplots(2, 4, sharex=True, sharey=True).flat), []
    for axes, (title, build) in zip(panels, CASES.items(), strict=True):
        problem = build()
        plain = problem._replace(options={})
        inside = plain._replace(lower=1e-300) if problem.lower == 0 else plain
        with np.errstate(all="ignore"), threadpool_limits(1):
            runs = (
                least_values(ours, problem),
                least_values(ours, plain),
                least_values(lbfgsb, inside),
            )
        least = min(run[-1] for run in runs)
        rows.append([title])
        for run, (label, colour) in zip(runs, COLOURS.items(), strict=True):
            errors = ((run - least) / (run[0] - least)).clip(ACCURACY / 100)
            reached = np.flatnonzero(errors <= ACCURACY)
            rows[-1].append(f"{reached[0] + 1:,}" if reached.size else "not reached")
            axes.loglog(np.arange(1, len(run) + 1), errors, color=colour, label=label)
        axes.set(xlim=(1, 2e4), ylim=(ACCURACY, 2))
        axes.set_title(title, fontsize=10)
    labels = panels[0].get_legend_handles_labels()
    figure.legend(*labels, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("Evaluations", fontsize=10)
    figure.supylabel("Error, as a share of the start's", fontsize=10)
    figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "maps.png", dpi=90)
    timing.print_table(["Map and problem", *COLOURS], rows)


if __name__ == "__main__":
    main()

"""Dense fits against Intel's scikit-learn, by the rule of `bench.compare`, and against NumPy's
own product of X with itself."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import aamd
from bench import datasets, race, timing
from bench.contest import Contest
from bench.datasets import Dataset
from bench.models import peers
from bench.models.workloads import Workload


def drawn(rows: int, cols: int, family: str, correlation: float = 0.0) -> Dataset:
    """Normal columns, whose neighbours have this correlation. Multinomial y has ten classes."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, cols))
    for j in range(1, cols if correlation else 0):
        X[:, j] = correlation * X[:, j - 1] + math.sqrt(1 - correlation**2) * X[:, j]
    t = X @ rng.standard_normal((cols, 10)) / math.sqrt(cols)
    if family == "multinomial":
        return X, (t + rng.gumbel(size=t.shape)).argmax(axis=1).astype(float)
    if family == "logistic":
        return X, (t[:, 0] + rng.logistic(size=rows) > 0).astype(float)
    return X, t[:, 0] + rng.standard_normal(rows)


def _drawn(*arguments: Any) -> tuple[Callable[[], Dataset], str]:
    return partial(drawn, *arguments), arguments[2]


PROBLEMS = {
    "ridge-100": _drawn(300_000, 100, "gaussian"),
    "ridge-1000": _drawn(40_000, 1000, "gaussian"),
    "ridge-300-correlated": _drawn(100_000, 300, "gaussian", 0.9),
    "logistic-100": _drawn(300_000, 100, "logistic"),
    "logistic-1000": _drawn(40_000, 1000, "logistic"),
    "logistic-300-correlated": _drawn(100_000, 300, "logistic", 0.9),
    "tall": (datasets.tall, "logistic"),
    "multinomial-50": _drawn(100_000, 50, "multinomial"),
    "multinomial-784-correlated": _drawn(5000, 784, "multinomial", 0.9),
    "digits": (datasets.digits, "multinomial"),
}


def workload(name: str) -> Workload:
    """With a ridge of 1 / n. The optimum is aamd's at a far tighter tolerance, which it proves."""
    load, family = PROBLEMS[name]
    X, y = load()
    optimum = aamd.solve_glm(X, y, family, alpha=1 / len(y), tol=1e-12).fun
    return Workload(name, X, y, family, 1 / len(y), 0.0, optimum)


def _intel(w: Workload, tol: float, solver: str) -> peers.Fit:
    from sklearnex import linear_model
    from threadpoolctl import threadpool_info

    threads = min(pool["num_threads"] for pool in threadpool_info())  # It sets its own.
    if w.family == "gaussian":
        model = linear_model.Ridge(alpha=len(w.y) * w.alpha, n_jobs=threads)
    else:
        options = {"solver": solver, "tol": tol, "max_iter": peers.MAX_ITER, "n_jobs": threads}
        model = linear_model.LogisticRegression(C=1 / (len(w.y) * w.alpha), **options)
    return peers.fitted(model, w)


def _contest(name: str) -> Contest:
    w = workload(name)
    return Contest(
        name,
        w.size,
        ours=partial(peers.fit_aamd, w),
        peers={"sklearnex": partial(_intel, w, solver="lbfgs")},
        error=lambda fit: w.error(*fit),
        warm_up=lambda peer: __import__("sklearnex"),
        tolerances={"sklearnex": 0.0} if w.family == "gaussian" else None,
    )


def _against_product(repeats: int) -> None:
    X, y = drawn(40_000, 1000, "logistic")
    fit = partial(aamd.solve_glm, X, y, "logistic", covariance="model")
    ours, *products = timing.interleaved(
        [(fit, None), *((lambda: X.T @ X, k) for k in (1, 2))], repeats
    )
    times = map(timing.milliseconds, (ours, min(products)))
    row = ["40,000 x 1,000", *times, f"{ours / min(products):.2f}"]
    timing.print_table(["Logistic with errors", "aamd ms", "X.T @ X ms", "Products"], [row])


def main() -> None:
    chosen, options = race.parse_choice(race.argument_parser(__doc__), {"intel": PROBLEMS})
    race.report(chosen, _contest, options)
    print()
    _against_product(options.repeats)


if __name__ == "__main__":
    main()

"""Time what the Python layers add: `fit` over `solve_glm`, and `import aamd` over NumPy's."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LogisticRegression as Theirs

import aamd
from aamd.linear_model import Lasso, LogisticRegression, PoissonRegressor
from bench import datasets, timing

_IMPORT = """
import time, numpy
start = time.perf_counter()
import aamd
print(time.perf_counter() - start)
"""


def _cases() -> Iterator[tuple[str, timing.Call, timing.Call]]:
    """A name, an estimator's fit, and the solve of the same problem."""

    def logistic(name: str, X: Any, y: Any, family: str = "logistic", labels: Any = None) -> Any:
        fit = partial(LogisticRegression().fit, X, y if labels is None else labels)
        return name, fit, partial(aamd.solve_glm, X, y, family, alpha=1 / len(y))

    X, y = datasets.breast_cancer()
    yield logistic("LogisticRegression, 569 x 30", X, y)
    frame = pd.DataFrame(X).add_prefix("x")
    text = pd.Series(np.where(y, "yes", "no"))
    yield logistic("The same, DataFrame and text labels", frame, y, labels=text)
    yield logistic("LogisticRegression, 10 classes", *datasets.digits(), "multinomial")
    X, y = datasets.tall(100_000, 10)
    yield logistic("LogisticRegression, 100,000 x 10", X, y)
    solve = partial(aamd.solve_glm, X, y, alpha=0.01)
    yield "Lasso, 100,000 x 10", partial(Lasso(0.01).fit, X, y), partial(solve, l1_ratio=1)
    fit = partial(PoissonRegressor(alpha=0.01).fit, X, y)
    yield "PoissonRegressor, 100,000 x 10", fit, partial(solve, family="poisson")


def _small_calls(repeats: int) -> list[list[str]]:
    """Tiny fits, and one sparse row's prediction beside scikit-learn's."""
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 4)), rng.integers(2, size=60)
    table = pd.DataFrame(X, columns=[*"abcd"]).assign(y=y)
    calls: dict[str, timing.Call] = {
        "Least squares, 60 x 4": partial(aamd.solve_glm, X, y),
        "Logistic, 60 x 4": partial(aamd.solve_glm, X, y, "logistic"),
        "The same by a formula": partial(aamd.glm, "y ~ a + b + c + d", table, "logistic"),
    }
    words = sparse.random(60, 2**20, 3e-5, "csr", random_state=rng)
    for classes in 2, 4:
        for name, kind in ("aamd", LogisticRegression), ("scikit-learn", Theirs):
            model = kind(tol=1).fit(words, np.arange(60) % classes)
            calls[f"A row of 2²⁰ columns, {classes} classes, {name}"] = partial(
                model.predict, words[:1]
            )
    seconds = timing.interleaved([(call, None) for call in calls.values()], repeats)
    return [[name, timing.milliseconds(own)] for name, own in zip(calls, seconds, strict=True)]


def _import_seconds(repeats: int) -> float:
    """With cached bytecode, as after an install. The first run writes it."""
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-c", _IMPORT]
        times = [float(subprocess.check_output(command, env=env)) for _ in range(repeats + 1)]
    return median(times[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="timed rounds (default: 7)")
    repeats = parser.parse_args().repeats
    rows = []
    for name, fit, solve in _cases():
        fitted, solved = timing.interleaved([(fit, None), (solve, None)], repeats)
        times = solved, fitted, fitted - solved, 1e-3 + 0.1 * solved
        rows.append([name, *map(timing.milliseconds, times)])
    timing.print_table(["Problem", "solve_glm ms", "fit ms", "Added ms", "1 ms + 10%"], rows)
    print()
    timing.print_table(["Small call", "ms"], _small_calls(repeats))
    seconds = _import_seconds(repeats)
    print(f"\nimport aamd adds {timing.milliseconds(seconds)} ms to import numpy")


if __name__ == "__main__":
    main()

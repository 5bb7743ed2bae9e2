"""The path problems: 100 LASSO penalties from alpha_max down, on columns of unit variance.

The held-out ones show whether speed carries over to other sparse data: do not tune on them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bench import datasets
from bench.datasets import Array
from bench.models.workloads import Loader, Workload, alpha_max, column_major

PathFit = tuple[Array, Array]  # coefficients and intercepts, with the points along the first axis


@dataclass(frozen=True, eq=False)
class PathWorkload:
    """The problem `model` at each of `alphas`, in the place of its own penalty."""

    model: Workload
    alphas: Array

    def objectives(self, fit: PathFit) -> Array:
        points = zip(self.alphas, *fit, strict=True)
        return np.array([replace(self.model, alpha=a).objective(w, c) for a, w, c in points])

    def error(self, fit: PathFit, optima: Array) -> float:
        """The largest (F - F*) / (F_null - F*) along the path."""
        scales = self.model.null_objective() - optima
        scales[0] = scales[1]  # at alpha_max the null model is optimal, and F_null - F* is zero
        return float(np.max((self.objectives(fit) - optima) / scales))


def lasso_path(name: str, load: Loader, family: str, eps: float) -> PathWorkload:
    X, y = load()
    X = column_major(datasets.standardized(X))
    alphas = alpha_max(X, y, family) * np.geomspace(1, eps, 100)
    return PathWorkload(Workload(name, X, y, family, alphas[-1], 1.0, np.nan), alphas)


_ROWS = {
    "paths": [
        ("nci60-path", datasets.nci60, "gaussian", 1e-2),
        ("wide-lasso-path", datasets.wide, "gaussian", 1e-2),
        ("adult-path", partial(datasets.adult_one_hot, scaled=False), "logistic", 1e-4),
        ("digits-path", datasets.digits, "multinomial", 1e-3),
        ("movies-path", datasets.movies, "poisson", 1e-4),
        ("sms-path", datasets.sms, "logistic", 1e-2),
        ("movielens-path", datasets.movielens, "gaussian", 1e-2),
    ],
    "paths-held-out": [
        ("exams-path", datasets.exam_scores, "gaussian", 1e-2),
        ("reviews-path", datasets.food_reviews, "logistic", 5e-2),
        ("home-runs-path", datasets.home_runs, "poisson", 1e-2),
        ("artworks-path", datasets.artworks, "multinomial", 1e-2),
    ],
}

GROUPS = {group: {r[0]: partial(lasso_path, *r) for r in rows} for group, rows in _ROWS.items()}
PATHS = {name: build for group in GROUPS.values() for name, build in group.items()}

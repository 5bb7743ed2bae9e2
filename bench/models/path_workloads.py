"""The path problems: 100 penalties from alpha_max down, on columns of unit variance.

The held-out ones show whether speed carries over to other real data: do not tune on them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bench import datasets
from bench.datasets import Array
from bench.models import path_data, survival
from bench.models.workloads import (
    Labels,
    Loader,
    Workload,
    alpha_max,
    ames_by_factor,
    column_major,
)

GroupLoader = Callable[[], tuple[Array, Array, Labels]]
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


def lasso_path(
    name: str, load: Loader, family: str, eps: float, l1_ratio: float = 1.0
) -> PathWorkload:
    X, y = load()
    X = column_major(datasets.standardized(X))
    if family == "gaussian" and l1_ratio < 1:
        y = y / y.std()  # glmnet does this inside, which would change the ridge's strength
    alphas = alpha_max(X, y, family) / l1_ratio * np.geomspace(1, eps, 100)
    return PathWorkload(Workload(name, X, y, family, alphas[-1], l1_ratio, np.nan), alphas)


def _group_path(name: str, load: GroupLoader, family: str, eps: float) -> PathWorkload:
    X, y, groups = load()
    X = column_major(datasets.standardized(X))
    alphas = alpha_max(X, y, family, groups) * np.geomspace(1, eps, 100)
    return PathWorkload(Workload(name, X, y, family, alphas[-1], 1.0, np.nan, groups), alphas)


def _in_runs(load: Loader, size: int) -> GroupLoader:
    def grouped() -> tuple[Array, Array, Labels]:
        X, y = load()
        return X, y, np.arange(X.shape[1]) // size

    return grouped


_ROWS = {
    "paths": [
        ("nci60-path", datasets.nci60, "gaussian", 1e-2),
        ("wide-lasso-path", datasets.wide, "gaussian", 1e-2),
        ("adult-path", partial(datasets.adult_one_hot, scaled=False), "logistic", 1e-4),
        ("digits-path", datasets.digits, "multinomial", 1e-3),
        ("movies-path", datasets.movies, "poisson", 1e-4),
        ("sms-path", datasets.sms, "logistic", 1e-2),
        ("movielens-path", datasets.movielens, "gaussian", 1e-2),
        ("exams-path", datasets.exam_scores, "gaussian", 1e-2),
        ("reviews-path", datasets.food_reviews, "logistic", 5e-2),
        ("home-runs-path", datasets.home_runs, "poisson", 1e-2),
        ("artworks-path", datasets.artworks, "multinomial", 1e-2),
        ("fingerprints-enet", path_data.fingerprints, "gaussian", 1e-2, 0.5),
        ("nci60-enet", datasets.nci60, "gaussian", 1e-2, 0.1),
    ],
    "paths-held-out": [
        ("retweets-path", path_data.retweets, "gaussian", 1e-2),
        ("comedies-path", path_data.comedies, "logistic", 1e-2),
        ("courses-path", path_data.courses, "logistic", 1e-2),
        ("strikes-enet", path_data.strike_reports, "logistic", 1e-2, 0.5),
        ("wages-path", path_data.wages, "gaussian", 1e-3),
        ("pets-path", path_data.pets, "logistic", 1e-2),
        ("rodents-path", path_data.rodents, "poisson", 1e-3),
        ("police-path", path_data.police_force, "multinomial", 1e-2),
        ("grants-path", path_data.grants, "logistic", 1e-2),
        ("rock-art-enet", path_data.rock_art, "logistic", 1e-2, 0.3),
        ("voices-enet", path_data.voices, "logistic", 1e-2, 0.2),
        ("liver-enet", path_data.liver_injury, "gaussian", 1e-2, 0.5),
        ("spectra-path", path_data.spectra, "gaussian", 1e-3),
    ],
}
_COX_ROWS = {
    "cox-paths": [
        ("cox-200", partial(survival.drawn, 200, 5000), "cox", 5e-2),
        ("cox-600", partial(survival.drawn, 600, 3000), "cox", 5e-2),
        ("cox-3000", partial(survival.drawn, 3000, 500), "cox", 1e-2),
        ("cox-20000", partial(survival.drawn, 20_000, 100), "cox", 1e-3),
        ("cox-light-chains", survival.light_chains, "cox", 1e-3),
        ("cox-churn", survival.churn, "cox", 1e-3),
    ],
    "cox-paths-held-out": [
        ("cox-recurrence", survival.recurrence, "cox", 1e-3),
        ("cox-reinfection", survival.reinfection, "cox", 1e-3),
        ("cox-unemployment", survival.unemployment, "cox", 1e-2),
        ("cox-fatty-liver", survival.fatty_liver, "cox", 1e-2),
    ],
}
_GROUP_ROWS = [
    ("wide-groups-path", _in_runs(datasets.wide, 5), "gaussian", 1e-2),
    ("ames-groups-path", ames_by_factor, "gaussian", 1e-3),
    ("nci60-groups-path", _in_runs(datasets.nci60, 10), "gaussian", 1e-2),
    ("fingerprints-groups-path", _in_runs(path_data.fingerprints, 9), "gaussian", 1e-2),
    ("cells-groups-path", _in_runs(datasets.cells, 4), "logistic", 1e-3),
]

GROUPS, COX_GROUPS = (
    {group: {r[0]: partial(lasso_path, *r) for r in rows} for group, rows in own.items()}
    for own in (_ROWS, _COX_ROWS)
)
GROUP_PATHS = {row[0]: partial(_group_path, *row) for row in _GROUP_ROWS}
PATHS = {
    name: build for group in (GROUPS | COX_GROUPS).values() for name, build in group.items()
} | GROUP_PATHS

"""The benchmark problems, in registries that map a name to a function that builds one.

The held-out registries show whether speed carries over to other data: do not tune on them.
Each optimum is the lowest value that any solver reached at a tight tolerance, and
`python -m bench.compare --check-optima` measures it again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bench import datasets
from bench.datasets import Array, Dataset, Matrix
from bench.models import survival

Labels = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Workload:
    """A problem for `solve_glm`, with an unpenalized intercept, and its optimal value."""

    name: str
    X: Matrix
    y: Array
    family: str
    alpha: float
    l1_ratio: float
    optimum: float
    groups: Labels | None = None  # from 0 up, with the columns of a group side by side

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.X, np.ndarray)

    @property
    def is_large(self) -> bool:
        """Sparse, with millions of entries."""
        return self.is_sparse and self.X.nnz > 1_000_000

    @property
    def size(self) -> str:
        return "{:,} x {:,}".format(*self.X.shape)

    def objective(self, coef: Array, intercept: Array | float) -> float:
        """F, computed without any solver's help. `coef` has shape (d,) or (d, K)."""
        l1, l2 = np.abs(coef).sum(), np.square(coef).sum() / 2
        if self.groups is not None:
            l1 = np.sqrt(np.bincount(self.groups) * np.bincount(self.groups, coef**2)).sum()
        penalty = self.alpha * (self.l1_ratio * l1 + (1 - self.l1_ratio) * l2)
        return self._mean_loss(self.X @ coef + intercept) + float(penalty)

    def null_objective(self) -> float:
        """F at zero coefficients and the best intercept."""
        n, mean = len(self.y), self.y.mean()
        match self.family:
            case "multinomial":
                return self._mean_loss(np.tile(np.log(np.bincount(self.y.astype(int))), (n, 1)))
            case "cox":
                intercept = 0.0
            case "logistic":
                intercept = np.log(mean / (1 - mean))
            case "poisson" | "gamma":
                intercept = np.log(mean)
            case _:
                intercept = mean
        return self._mean_loss(np.full(n, intercept))

    def error(self, coef: Array, intercept: Array | float) -> float:
        """(F - F*) / (F_null - F*), which rescaling the data does not change."""
        excess = self.objective(coef, intercept) - self.optimum
        return excess / (self.null_objective() - self.optimum)

    def _mean_loss(self, t: Array) -> float:
        y = self.y
        match self.family:
            case "cox":
                return survival.partial_loss(y, t, efron=False)
            case "gaussian":
                loss = (t - y) ** 2 / 2
            case "logistic":
                loss = np.logaddexp(0, (1 - 2 * y) * t)
            case "poisson":
                loss = np.exp(t) - y * t
            case "gamma":
                loss = y * np.exp(-t) + t
            case "multinomial":
                loss = np.logaddexp.reduce(t, axis=1) - t[np.arange(len(y)), y.astype(int)]
            case _:
                raise ValueError(f"unknown family {self.family!r}")
        return float(loss.mean())


Loader = Callable[[], Dataset]
Registry = dict[str, Callable[[], Workload]]


def alpha_max(X: Matrix, y: Array, family: str = "gaussian", groups: Labels | None = None) -> float:
    """The smallest L1 penalty at which every coefficient is zero."""
    if family == "multinomial":
        y = y[:, None] == np.unique(y)
    if family == "cox":
        y = survival.null_slopes(y)
    slopes = np.abs(X.T @ (y - y.mean(axis=0))) / len(y)
    if groups is not None:
        slopes = np.sqrt(np.bincount(groups, slopes**2) / np.bincount(groups))
    return float(slopes.max())


def column_major(X: Matrix) -> Matrix:
    """The layout that solvers by coordinates prefer."""
    return np.asfortranarray(X) if isinstance(X, np.ndarray) else X.tocsc()


def _smooth(name: str, load: Loader, family: str, optimum: float, scale: float = 1.0) -> Workload:
    """An L2 penalty of `scale / n`."""
    X, y = load()
    return Workload(name, X, y, family, scale / len(y), 0.0, optimum)


def _sparse(
    name: str,
    load: Loader,
    family: str,
    optimum: float,
    share: float = 0.01,
    l1_ratio: float = 1.0,
) -> Workload:
    """An L1 penalty of `share * alpha_max`."""
    X, y = load()
    X = column_major(X)
    return Workload(name, X, y, family, share * alpha_max(X, y) / l1_ratio, l1_ratio, optimum)


def _grouped(
    name: str, load: Callable[[], tuple[Array, Array, Labels]], optimum: float, share: float
) -> Workload:
    """A group LASSO at `share * alpha_max`."""
    X, y, groups = load()
    alpha = share * alpha_max(X, y, groups=groups)
    return Workload(name, column_major(X), y, "gaussian", alpha, 1.0, optimum, groups)


def _registry(build: Callable[..., Workload], *rows: tuple[object, ...]) -> Registry:
    return {str(row[0]): partial(build, *row) for row in rows}


def _good_ratings() -> Dataset:
    X, rating = datasets.lecture_ratings()
    return X, (rating > 3).astype(np.float64)


def _late_flights() -> Dataset:
    X, delay = datasets.flights(step=5)
    return X, (delay > 15).astype(np.float64)


def _duplicated(load: Loader) -> Dataset:
    X, y = load()
    X = datasets.standardized(X)
    return np.hstack([X, X]), y


def _first_gene() -> Dataset:
    genes, _ = datasets.tissues()
    return genes[:, 1:], genes[:, 0].copy()


def _wide_in_fives() -> tuple[Array, Array, Labels]:
    X, y = datasets.wide()
    return X, y, np.arange(X.shape[1]) // 5


def ames_by_factor() -> tuple[Array, Array, Labels]:
    X, y = datasets.ames()
    return datasets.standardized(X), y, datasets.ames_groups()


SMOOTH = _registry(
    _smooth,
    ("adult-scaled", partial(datasets.adult_one_hot, scaled=True), "logistic", 0.3332442341336),
    ("adult-raw", partial(datasets.adult_one_hot, scaled=False), "logistic", 0.3239143463189),
    ("mushroom", datasets.mushroom, "logistic", 0.01316565836067),
    ("tall", datasets.tall, "logistic", 0.6220012906962),
    ("sms-l2", datasets.sms, "logistic", 0.01550661652932, 0.01),
    ("movies-poisson", datasets.movies, "poisson", -4164.854597249),
    ("digits", datasets.digits, "multinomial", 0.1995264038586),
)

SPARSE = _registry(
    _sparse,
    ("nci60-0.1", datasets.nci60, "gaussian", 0.04347211579237, 0.1),
    ("nci60-0.01", datasets.nci60, "gaussian", 0.005834660685868),
    ("wide-lasso", datasets.wide, "gaussian", 3.322427575515),
    ("sms-l1", datasets.sms, "logistic", 0.08347630868543),
    ("movielens-lasso", datasets.movielens, "gaussian", 0.41768624290508, 0.003),
)

LARGE = _registry(
    _sparse,
    ("zipf-l1", datasets.zipf, "logistic", 0.49817489889488, 0.001),
    ("characters-l1", datasets.characters, "logistic", 0.17856079258781, 0.003),
) | _registry(
    _smooth,
    ("zipf-l2", datasets.zipf, "logistic", 0.41926650557898),
    ("characters-l2", datasets.characters, "logistic", 0.050122926857355, 0.01),
)

GROUPED = _registry(
    _grouped,
    ("wide-groups-0.1", _wide_in_fives, 26.824337579184, 0.1),
    ("wide-groups-0.01", _wide_in_fives, 3.5661925121221, 0.01),
    ("ames-groups-0.1", ames_by_factor, 0.030293269132408, 0.1),
    ("ames-groups-0.01", ames_by_factor, 0.010905401494546, 0.01),
)

SMOOTH_HELD_OUT = _registry(
    _smooth,
    ("lectures-one-hot", _good_ratings, "logistic", 0.58722188436857),
    ("cells-raw", datasets.cells, "logistic", 0.387789635828),
    ("tissues-wide", datasets.tissues, "multinomial", 0.012737841248067),
    ("leaves-32-classes", datasets.leaves, "multinomial", 0.2599485806098),
    ("diamonds-gamma", datasets.diamonds, "gamma", 8.8175477528774),
    ("caravan-duplicated", partial(_duplicated, datasets.caravan), "logistic", 0.19353973494302),
    ("ames-ridge", datasets.ames, "gaussian", 0.0065909336762131),
    ("cancer-tiny", datasets.breast_cancer, "logistic", 0.066360186224738),
)

SPARSE_HELD_OUT = _registry(
    _sparse,
    ("flights-lasso", datasets.flights, "gaussian", 120.15041907341, 0.001),
    ("flights-l1", _late_flights, "logistic", 0.27465710534515),
    ("ames-duplicated", partial(_duplicated, datasets.ames), "gaussian", 0.0097880576847217),
    ("lectures-lasso", datasets.lecture_ratings, "gaussian", 0.80769502610185),
    ("tissues-enet", _first_gene, "gaussian", 0.022210825538548, 0.01, 0.5),
)

GROUPS = {
    "smooth": SMOOTH,
    "sparse": SPARSE,
    "large": LARGE,
    "groups": GROUPED,
    "smooth-held-out": SMOOTH_HELD_OUT,
    "sparse-held-out": SPARSE_HELD_OUT,
}
WORKLOADS = {name: build for group in GROUPS.values() for name, build in group.items()}

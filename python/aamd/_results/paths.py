"""What the solvers of paths return. Pickles refer to these classes by their public names."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.arrays import as_floats
from .._input.reals import Floats
from .fit import effects_by_level, term_ranges
from .formats import stored_message
from .glm_result import GLMResult
from .prediction import Predictor
from .result import Status

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._design.loss import Family

_SAME_ALPHA = 1e-9  # Relative: what a value keeps when it is printed in full or recomputed.


def _read_alphas(alpha: Any, most_axes: int) -> Floats:
    values = as_floats(alpha, "alpha").reshape(np.shape(alpha))
    if values.ndim > most_axes or values.size == 0 or not (values >= 0).all():
        kind = "a number that is not negative" + ", or a list of those" * most_axes
        raise ValueError(f"alpha must be {kind}, not {alpha!r}")
    return values


@dataclass(repr=False, eq=False)
class PathResult:
    """The solutions along a grid of m values of alpha.

    Attributes
    ----------
    alphas : ndarray of shape (m,)
    coefs : ndarray of shape (m, d), or (m, d, K) for K classes or responses
    intercepts : ndarray of shape (m,) or (m, K)
    gaps : ndarray of shape (m,)
        Each point's `Result.gap`; infinite where there is none.
    nits : ndarray of shape (m,)
    statuses : tuple of Status
    family, names, classes, n_dropped
        As in a `GLMResult`.
    thetas : ndarray of shape (m,), or None
        Of the negative binomial family.
    thresholds : ndarray of shape (m, K - 1), or None
        Of an ordinal model.
    deviance_ratios : ndarray of shape (m,), or None
        The share of the null deviance that each point explains: glmnet's `dev.ratio`. None in a
        path that was stored before version 0.3.
    """

    __module__ = "aamd"

    alphas: Floats
    coefs: Floats
    intercepts: Floats
    gaps: Floats
    nits: NDArray[Any]
    statuses: tuple[Status, ...]
    family: Family | None = None
    names: list[str] | None = None
    classes: NDArray[Any] | None = None
    thetas: Floats | None = None
    _reader: dict[str, Any] | None = None
    n_dropped: int = 0
    _effects: tuple[Any, ...] = ()
    deviance_ratios: Floats | None = None
    _points: tuple[dict[str, Any], ...] = ()  # The other fields of each point's result.
    _shared: dict[str, Any] | None = None  # Those that all points have in common.
    _has_intercept: bool = True
    thresholds: Floats | None = None

    @cached_property
    def effects(self) -> dict[str, dict[Any, Floats]]:
        """As in a `GLMResult`, with an entry for each of the `alphas`."""
        return effects_by_level(self._effects)

    @property
    def terms(self) -> dict[str, range] | None:
        """As in a `GLMResult`."""
        return term_ranges(self._reader)

    def at(self, alpha: float) -> GLMResult:
        """The point at one of the `alphas`, with all that a single fit has but errors.

        Its `fun` may come from a Gram matrix, and is then only as accurate as its `gap`.
        """
        place = int(np.abs(self.alphas - _read_alphas(alpha, 0)).argmin())
        if not abs(self.alphas[place] - alpha) <= _SAME_ALPHA * self.alphas[place]:
            raise ValueError(
                f"alpha must be one of the path's; the nearest is {self.alphas[place]}. Between "
                "them nothing was solved, but `interpolate` and `predict` take any alpha"
            )
        coef, intercept = self.coefs[place].copy(), self.intercepts[place].copy()
        status, gap = self.statuses[place], float(self.gaps[place])
        # A path that was stored before version 0.3 has no more than its arrays.
        fields: dict[str, Any] = {"fun": math.nan, "residual": math.nan, "message": str(status)}
        fields |= {"nfev": 0, "n_backtracks": 0}
        fields |= (self._shared or {}) | (self._points[place] if self._points else {})
        fields |= {} if "_remarks" in fields else stored_message(fields, self.names)
        rest = intercept if self.thresholds is None else self.thresholds[place]
        return GLMResult(
            **copy.deepcopy(fields),
            x=np.append(coef, rest) if self._has_intercept else coef.flatten(),
            status=status,
            nit=int(self.nits[place]),
            gap=None if gap == math.inf else gap,
            history=None,
            coef=coef,
            intercept=intercept if coef.ndim == 2 else float(intercept),
            family=self.family,
            names=copy.copy(self.names),
            classes=copy.copy(self.classes),
            theta=None if self.thetas is None else float(self.thetas[place]),
            n_dropped=self.n_dropped,
            _reader=self._reader,
            _effects=tuple(own | {"effects": own["effects"][:, place]} for own in self._effects),
        )

    def interpolate(self, alpha: ArrayLike) -> tuple[Floats, Any]:
        """The coefficients and the intercept at any alpha; for a list, with a first axis for it.

        They are linear in alpha between two points, as in glmnet, and have no proof there. An alpha
        beyond the path is refused, unless it lies above one at which all penalized ones are zero.
        """
        blend = self._blend(alpha)
        return blend(self.coefs), blend(self.intercepts)

    def _blend(self, alpha: ArrayLike) -> Callable[[Floats], Any]:
        """Gives what interpolates an array whose first axis goes with `alphas`."""
        wanted = _read_alphas(alpha, 1)
        grid, places = np.unique(self.alphas, return_index=True)
        is_below, is_above = (
            wanted < grid[0] * (1 - _SAME_ALPHA),
            wanted > grid[-1] * (1 + _SAME_ALPHA),
        )
        factors = (self._shared or {}).get("_setup", {}).get("penalty_factor", ())
        penalized = self.coefs[places[-1]][factors > 0 if len(factors) > 1 else slice(None)]
        if is_below.any() or (is_above.any() and penalized.any()):
            raise ValueError(
                f"the path has alphas from {grid[0]:.6g} to {grid[-1]:.6g}, and says nothing of "
                "those beyond. To solve there, pass alphas= or a smaller eps="
            )
        position = np.interp(wanted, grid, np.arange(grid.size))
        below, above = places[np.floor(position).astype(int)], places[np.ceil(position).astype(int)]

        def blend(values: Floats) -> Any:
            share = np.reshape(position % 1, wanted.shape + (1,) * (values.ndim - 1))
            return values[below] + share * (values[above] - values[below])

        return blend

    def predict(
        self,
        X: Any,
        offset: ArrayLike | None = None,
        *,
        alpha: ArrayLike | None = None,
        linear: bool = False,
    ) -> Any:
        """As `GLMResult.predict`, with an axis after the rows for `alphas`, or for a list `alpha`.

        One `alpha` adds no axis. Any value within the path serves, as for `interpolate`.
        """
        blend = np.asarray if alpha is None else self._blend(alpha)
        coef, intercept = blend(self.coefs), blend(self.intercepts)
        coef = np.moveaxis(coef, 0, 1) if coef.ndim == self.coefs.ndim else coef
        effects = tuple(own | {"effects": blend(own["effects"].T).T} for own in self._effects)
        baselines = [point["baseline"] for point in self._points if point["baseline"] is not None]
        centre = blend(np.array([own.mean_predictor for own in baselines])) if baselines else 0.0
        cuts = None if self.thresholds is None else blend(self.thresholds)
        predictor = Predictor.of(
            self, coef, intercept, effects, self.coefs.shape[2:], self._shared or {}, centre, cuts
        )
        return predictor.predict(X, offset, linear)

    @property
    def success(self) -> bool:
        """Whether every point converged."""
        return all(status is Status.converged for status in self.statuses)

    def __repr__(self) -> str:
        return (
            f"PathResult({len(self.alphas)} alphas from {self.alphas[0]:.3g} to "
            f"{self.alphas[-1]:.3g}, success={self.success}, largest gap={self.gaps.max():.2e})"
        )


@dataclass(repr=False, eq=False)
class CVResult:
    """A cross-validated measure along a grid of m values of alpha.

    Attributes
    ----------
    alphas : ndarray of shape (m,)
    mean, std_error : ndarray of shape (m,)
        The mean of the measure on held-out rows, and its standard error over the folds.
    alpha_min : float
        Where `mean` is best: least, or for "auc" and "concordance" greatest.
    alpha_1se : float
        The largest alpha whose `mean` is within one standard error of that.
    path : PathResult
        Fitted on all rows.
    measure : str
    """

    __module__ = "aamd"

    alphas: Floats
    mean: Floats
    std_error: Floats
    alpha_min: float
    alpha_1se: float
    path: PathResult
    measure: str = "deviance"

    @property
    def best(self) -> GLMResult:
        """The fit at `alpha_min`."""
        return self.path.at(self.alpha_min)

    def predict(
        self,
        X: Any,
        offset: ArrayLike | None = None,
        *,
        alpha: ArrayLike | None = None,
        linear: bool = False,
    ) -> Any:
        """As `PathResult.predict`, by default at `alpha_min`."""
        alpha = self.alpha_min if alpha is None else alpha
        return self.path.predict(X, offset, alpha=alpha, linear=linear)

    def __repr__(self) -> str:
        best = self.mean[np.abs(self.alphas - self.alpha_min).argmin()]
        return (
            f"CVResult({len(self.alphas)} alphas, alpha_min={self.alpha_min:.3g}, "
            f"alpha_1se={self.alpha_1se:.3g}, best {self.measure}={best:.6g})"
        )

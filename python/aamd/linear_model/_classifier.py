"""What the classifiers share: their predictions, and the problem that the logistic ones solve."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse, special
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._fit.data import gathered
from .._fit.model import Model
from .._input.reals import Floats
from .._input.rows import is_dask
from ._base import LinearModel
from ._limits import MARGIN, at_limit
from ._scores import Accuracy

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._fit.settings import Settings
    from .._results.glm_result import GLMResult
    from ._labels import Labels

Self = TypeVar("Self", bound="LinearClassifier")

# As a share of the total, a weight that changes no sum.
_NEGLIGIBLE = 1e-100


def weighted_classes(labels: Labels) -> NDArray[np.bool_]:
    weighted = labels.totals > 0
    if weighted.size < 2:
        raise ValueError(
            "y needs at least two classes, but it has only one class: "
            f"{labels.classes.tolist()[0]!r}"
        )
    if not weighted.any():
        raise ValueError("sample_weight times class_weight is zero for every row")
    return weighted


class LogisticProblem:
    """Translates between scikit-learn's C and rows of coefficients, and a GLM.

    A row of coefficients ends with its intercept if one is fitted. The intercept of a class with no
    weight falls without limit, so such a class is left out of the solve and put `MARGIN` below the
    others.
    """

    def __init__(self, X: Any, labels: Labels, fit_intercept: bool) -> None:
        weighted = weighted_classes(labels)
        self._family = "logistic" if weighted.size == 2 else "multinomial"
        self._fit_intercept = fit_intercept
        self._total = float(labels.totals.sum())
        self.outputs = 1 if weighted.size == 2 else weighted.size
        self._weighted = weighted
        self._solved = np.arange(self.outputs)
        self._is_settled = fit_intercept and np.count_nonzero(weighted) == 1
        codes, weights = labels.codes, labels.weights
        if fit_intercept and not weighted.all():
            self._solved = np.flatnonzero(weighted)
            codes = labels.spread(np.maximum(np.cumsum(weighted) - 1.0, 0.0))
        elif np.count_nonzero(weighted) == 1:
            # With no intercept this is an ordinary problem, but the core asks for two classes.
            weights = labels.raised_weights(np.where(weighted, 0.0, _NEGLIGIBLE * self._total))
        self._table = labels.table(X, codes, weights)

    def solve(
        self, C: float, l1_ratio: float, start: Floats | None, settings: Settings
    ) -> GLMResult:
        alpha = 1 / (C * self._total)
        if self._is_settled:
            checker = Model("gaussian", alpha, l1_ratio, False)
            return at_limit(checker, self._table, settings, self.outputs)
        if start is not None:
            start = start[self._solved].T
            start = np.where(np.isneginf(start), 0.0, start)  # Older pickles hold such intercepts.
        model = Model(self._family, alpha, l1_ratio, self._fit_intercept)
        return model.solve(self._table, start, settings)

    def solve_path(self, Cs: Floats, l1_ratio: float, settings: Settings) -> list[GLMResult]:
        if self._is_settled:
            return [self.solve(Cs[0], l1_ratio, None, settings)] * Cs.size
        model = Model(self._family, 0.0, l1_ratio, self._fit_intercept)
        return model.solve_path(self._table, 1 / (Cs * self._total), settings)

    def rows(self, result: GLMResult) -> Floats:
        if self._is_settled:
            solved = np.append(result.x, 0.0)[None]
        else:
            solved = result.x.reshape(-1, self._solved.size).T
        if not self._fit_intercept or (self.outputs == 1 and not self._is_settled):
            return solved
        # The best class scores at least the mean, so this is negligible at any x, however far out.
        rows = np.tile(solved.mean(axis=0), (self._weighted.size, 1))
        rows[:, -1] -= MARGIN
        rows[self._solved] = solved
        # A common shift changes nothing; scikit-learn's intercepts sum to zero.
        rows[:, -1] -= rows[:, -1].mean()
        return rows[1:] - rows[0] if self.outputs == 1 else rows


def _decision(scores: Floats) -> Floats:
    return scores[:, 0] if scores.shape[1] == 1 else scores


def _probabilities(scores: Floats) -> Any:
    if scores.shape[1] == 1:
        return special.expit(np.hstack([-scores, scores]))
    return special.softmax(scores, axis=1)


def _log_probabilities(scores: Floats) -> Any:
    if scores.shape[1] == 1:
        return special.log_expit(np.hstack([-scores, scores]))
    return special.log_softmax(scores, axis=1)


def likeliest(scores: Floats) -> NDArray[np.intp]:
    """The code of each row's predicted class."""
    codes = scores[:, 0] > 0 if scores.shape[1] == 1 else scores.argmax(axis=1)
    return np.asarray(codes, dtype=np.intp)


class LinearClassifier(ClassifierMixin, LinearModel):  # type: ignore[misc]
    classes_: NDArray[Any]

    def _set_rows(self, rows: Floats) -> None:
        self.coef_ = np.array(rows[:, :-1] if self.fit_intercept else rows)
        self.intercept_ = rows[:, -1].copy() if self.fit_intercept else np.zeros(len(rows))

    def _labeller(self) -> Callable[[Floats], Any]:
        check_is_fitted(self)
        classes = self.classes_
        return lambda scores: classes[likeliest(scores)]

    def decision_function(self, X: Any) -> Any:
        """``X @ coef_.T + intercept_``, as a vector if there are two classes.

        Like every prediction, it is a lazy array if X is a Dask collection.
        """
        return self._respond(X, _decision)

    def predict(self, X: Any) -> Any:
        """The likeliest class of each row."""
        return self._respond(X, self._labeller())

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy."""
        if is_dask(X):
            measure = Accuracy()
            return measure.finish(self._summarize(measure, self._labeller(), X, y, sample_weight))
        y, weights = gathered(y, "y"), gathered(sample_weight, "sample_weight")
        return float(accuracy_score(y, self.predict(X), sample_weight=weights))

    def sparsify(self: Self) -> Self:
        """Store `coef_` as a CSR matrix."""
        check_is_fitted(self)
        self.coef_ = sparse.csr_matrix(self.coef_)
        return self

    def densify(self: Self) -> Self:
        """Store `coef_` as an array."""
        check_is_fitted(self)
        self.coef_ = self._dense_coef()
        return self


class LogisticModel(LinearClassifier):
    penalty: str | None
    solver: str

    def _l1_ratio_of_penalty(self, given: Any, name: str) -> float | None:
        """The l1_ratio that `penalty` fixes, or None if it leaves that to the `given` parameter."""
        # "deprecated" is scikit-learn's default, and so arrives with its get_params().
        if self.penalty not in ("auto", "deprecated", "elasticnet", "l1", "l2", None):
            raise ValueError(
                f"penalty must be 'auto', 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}"
            )
        if self.penalty == "elasticnet" and given is None:
            raise ValueError(f"{name} must be given when penalty is 'elasticnet'")
        fixed = {"l1": 1.0, "l2": 0.0}.get(self.penalty or "l2")
        if fixed is not None and given is not None and not np.isin(given, (0, fixed)).all():
            message = f"penalty={self.penalty!r} overrides {name}={given!r}"
            warnings.warn(message, UserWarning, stacklevel=4)
        return 0.0 if fixed is None and given is None else fixed

    def _inverse_decides(self, inverse: str, direct: str, default: int) -> bool:
        """Whether C gives the strength, and not alpha = 1 / C. C wins, as in scikit-learn."""
        given = [
            name
            for name in (inverse, direct)
            if not np.array_equal(getattr(self, name), default)
            and not np.array_equal(getattr(self, name), "deprecated")
        ]
        if len(given) == 2:
            warnings.warn(f"{inverse} overrides {direct}", UserWarning, stacklevel=4)
        return inverse in given

    def _warn_of_liblinear(self) -> None:
        if self.solver == "liblinear" and self.fit_intercept:
            warnings.warn(
                "liblinear penalizes the intercept and aamd does not, so this fit matches "
                "scikit-learn's other solvers instead. Remove solver= to silence this warning.",
                UserWarning,
                stacklevel=3,
            )

    def predict_proba(self, X: Any) -> Any:
        """The probability of each class, in the order of `classes_`."""
        return self._respond(X, _probabilities)

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`, finite even where that rounds to zero."""
        return self._respond(X, _log_probabilities)

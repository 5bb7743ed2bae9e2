"""Linear support vector machines."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from .._fit.data import open_table
from .._fit.model import Model
from .._input.reals import as_number, is_sparse
from ._base import failures, gap_of, warn_of
from ._classifier import LinearClassifier, weighted_classes
from ._inputs import require_in_memory
from ._labels import read_labels

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="LinearSVC")

# As a share of the total, a weight that changes no sum. The core asks for two classes.
_NEGLIGIBLE = 1e-100


class LinearSVC(LinearClassifier):
    """Each class against the rest. With s = 1 or -1, minimizes over w and c::

        C * sum(weights * maximum(0, 1 - s * (X @ w + intercept_scaling * c))**2) + penalty(w, c)

    As in liblinear the intercept is penalized, and with several classes a class's weight counts
    only where it is the one against the rest.

    Parameters
    ----------
    penalty : {"l2", "l1"}
        Half the sum of squares, or the sum of absolute values.
    loss : {"squared_hinge"}
    multi_class : {"ovr"}
    C, tol, fit_intercept, class_weight, verbose, max_iter
        As for `LogisticRegression`.
    intercept_scaling : float, default 1
    dual, random_state
        Accepted as in scikit-learn, and without effect.

    Attributes
    ----------
    classes_, coef_, intercept_, n_features_in_, feature_names_in_
        As for `LogisticRegression`.
    dual_gap_ : float
        A proven bound on the distance of the sum of those objectives from its minimum.
    n_iter_ : int
    """

    __module__ = "aamd.linear_model"

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: Any = "auto",
        tol: float = 1e-8,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        verbose: int = 0,
        random_state: Any = None,
        max_iter: int = 100_000,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.dual = dual
        self.tol = tol
        self.C = C
        self.multi_class = multi_class
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.verbose = verbose
        self.random_state = random_state
        self.max_iter = max_iter

    def _check_parameters(self) -> None:
        if self.penalty not in ("l1", "l2"):
            raise ValueError(f"penalty must be 'l1' or 'l2', not {self.penalty!r}")
        if (self.loss, self.multi_class) != ("squared_hinge", "ovr"):
            raise ValueError(
                "only loss='squared_hinge' with multi_class='ovr' is offered. For the others, use "
                "scikit-learn's LinearSVC"
            )
        for name in "C", *["intercept_scaling"] * self.fit_intercept:
            if not 0 < as_number(getattr(self, name), name) < math.inf:
                raise ValueError(f"{name} must be finite and positive, not {getattr(self, name)!r}")

    def fit(self: Self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, which is dense or sparse, and labels that are numbers or strings."""
        require_in_memory(self, X)
        X = self._begin_fit(X, y)
        self._check_parameters()
        plain = read_labels(X, y, sample_weight)
        labels = plain.with_class_weight(self.class_weight)
        is_binary = weighted_classes(labels).size == 2
        if self.fit_intercept:
            ones = np.full(
                (X.shape[0], 1), self.intercept_scaling, np.result_type(X.dtype, np.float32)
            )
            X = sparse.hstack([X, ones], format="csr") if is_sparse(X) else np.hstack([X, ones])
        results, self.dual_gap_ = [], 0.0
        for code in [1] if is_binary else range(labels.classes.size):
            is_one, weights = labels.codes == code, labels.weights
            if weights is not None:
                rest = weights if is_binary else 1.0 if plain.weights is None else plain.weights
                weights = np.where(is_one, weights, rest)
                if not (weights[is_one].any() and weights[~is_one].any()):
                    weights = np.maximum(weights, _NEGLIGIBLE * weights.sum())
            strength = self.C * (len(is_one) if weights is None else weights.sum())
            model = Model("squared_hinge", 1 / strength, float(self.penalty == "l1"), False)
            results.append(
                model.solve(open_table(X, is_one, weights), None, self._settings(self.verbose))
            )
            self.dual_gap_ += strength * gap_of(results[-1])
        self.classes_, self.n_iter_ = labels.classes, max(result.nit for result in results)
        self._set_rows(np.array([result.x for result in results]))
        self.intercept_ = self.intercept_ * self.intercept_scaling if self.fit_intercept else 0.0
        warn_of(failures(results))
        return self

"""What a fit's covariance says of combinations of its coefficients, and when it may be asked."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._design.loss import Traits
from .._input.arrays import as_matrix
from .._input.predictor import linear_predictor
from .._input.reals import Floats
from .._runtime.native import core
from .._runtime.threads import default_threads
from .fit import Fit, restraint_of, traits_of

_WIDEST_PASS = 24


def require_free(fit: Fit, what: str) -> None:
    if restraint := restraint_of(fit):
        raise ValueError(
            f"{what} would mislead under {restraint}, which biases the estimates. Fit without it"
        )
    if not fit.success:
        raise ValueError(f"{what} would mislead, since the fit did not converge: {fit.message}")


def has_model_errors(family: Traits) -> bool:
    return family.smooth and family.link != "margin"


def why_no_errors(fit: Fit) -> str:
    if restraint := restraint_of(fit):
        return f"There are no errors or tests under {restraint}, which biases the estimates."
    if fit.status == "refused":
        return "These rows were refused, so there is no fit."
    kinds = '"model" or ' * has_model_errors(traits_of(fit)) + '"robust"'
    return fit._why_no_errors or f"For errors and tests, fit with covariance={kinds}."


def require_covariance(fit: Fit, what: str) -> None:
    require_free(fit, what)
    if fit.std_errors is None:
        raise ValueError(f"{what} needs a covariance. {why_no_errors(fit)}")
    if fit.covariance is None:
        raise ValueError(
            f"{what} needs a covariance, and of so many responses only the errors are kept. Fit "
            "the one that it concerns"
        )
    if (
        fit.x.size
        and not np.isfinite(fit.std_errors if fit._unmasked is None else fit._unmasked).any()
    ):
        raise ValueError(f"{what} needs standard errors, and this fit has none; see its summary")


def unmasked(fit: Fit) -> Floats:
    """The covariance for combinations that are determined, with an aliased coefficient as 0."""
    assert fit.covariance is not None
    if fit._unmasked is not None:
        return fit._unmasked
    return fit.covariance if np.isnan(fit.covariance).all() else np.nan_to_num(fit.covariance)


def whitened(fit: Fit) -> tuple[Floats, Floats]:
    """B and a well-scaled M, with the covariance B M B^T. A B with one axis is a diagonal."""
    if fit._whitened is not None:
        return fit._whitened
    covariance = unmasked(fit)
    scales = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(scales > 0, scales, 1)
    return scales, covariance / divisors / divisors[:, None]


def contrast_errors(fit: Fit, contrasts: Floats) -> Floats:
    """For a contrast of x in each row. NaN for a negative variance."""
    outer, inner = whitened(fit)
    images = contrasts * outer if outer.ndim == 1 else contrasts @ outer
    with np.errstate(invalid="ignore"):
        errors: Floats = np.sqrt(((images @ inner) * images).sum(axis=1))
    return errors


def covariance_root(fit: Fit) -> tuple[Floats, Floats]:
    """B and signs, with the covariance B diag(signs) B^T. Clusters in several ways can give -1."""
    outer, inner = whitened(fit)
    values, vectors = np.linalg.eigh(inner)
    vectors *= np.sqrt(np.abs(values))
    return outer[:, None] * vectors if outer.ndim == 1 else outer @ vectors, np.sign(values)


def quadratic_forms(X: Any, covariance: Floats) -> Floats:
    """x^T covariance x for each row, with a 1 after it if the covariance has one more column."""
    if 0 in (matrix := as_matrix(X, "X")).shape:
        return np.full(matrix.shape[0], covariance.sum())
    return core.quadratic_forms(matrix, covariance, default_threads())


def predictor_variances(fit: Fit, X: Any) -> Floats:
    """The variance of each row's linear predictor."""
    matrix, features = as_matrix(X, "X"), len(fit.coef)
    if 0 in matrix.shape or fit._whitened is None:
        return quadratic_forms(X, unmasked(fit))
    root, signs = covariance_root(fit)
    variances = np.zeros(matrix.shape[0])
    for first in range(0, len(signs), _WIDEST_PASS):
        own = slice(first, first + _WIDEST_PASS)
        images = linear_predictor(X, root[:features, own], root[features:, own].sum(axis=0))
        variances += np.square(images, out=images) @ signs[own]
    return variances

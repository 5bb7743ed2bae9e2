"""What a fit's covariance says of combinations of its coefficients, and when it may be asked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.loss import Loss
from .._input.arrays import Floats, as_matrix
from .._input.predictor import linear_predictor
from .._runtime.native import core
from .._runtime.threads import default_threads

if TYPE_CHECKING:
    from .results import GLMResult

_WIDEST_PASS = 24


def family_name(fit: GLMResult) -> str | None:
    """That of its loss."""
    return None if fit.family is None else Loss(fit.family).name


def coefficient_names(fit: GLMResult) -> list[str]:
    """In the order of x."""
    names = list(fit.names or (f"x{j}" for j in range(len(fit.coef))))
    names += ["Intercept"] * (fit.x.size > fit.coef.size)
    if fit.coef.ndim == 1:
        return names
    classes = range(fit.coef.shape[1]) if fit.classes is None else fit.classes
    return [f"{name} | {label}" for name in names for label in classes]


def restraint_of(fit: GLMResult) -> str | None:
    """What holds the coefficients back, if anything does."""
    if fit._setup is not None:
        restraint: str | None = fit._setup["restraint"]
        return restraint
    # Before format 3 only this showed: a ridge leaves a fraction of a degree of freedom.
    return "a penalty" if (fit.residual_dof or 0) % 1 else None


def require_free(fit: GLMResult, what: str) -> None:
    if restraint := restraint_of(fit):
        raise ValueError(
            f"{what} would mislead under {restraint}, which biases the estimates. Fit without it"
        )
    if not fit.success:
        raise ValueError(f"{what} would mislead, since the fit did not converge: {fit.message}")


def why_no_errors(fit: GLMResult) -> str:
    if restraint := restraint_of(fit):
        return f"There are no errors or tests under {restraint}, which biases the estimates."
    kinds = '"model" or ' * (family_name(fit) != "quantile") + '"robust"'
    return fit._why_no_errors or f"For errors and tests, fit with covariance={kinds}."


def require_covariance(fit: GLMResult, what: str) -> None:
    require_free(fit, what)
    if fit.std_errors is None:
        raise ValueError(f"{what} needs a covariance. {why_no_errors(fit)}")
    if (
        fit.x.size
        and not np.isfinite(fit.std_errors if fit._unmasked is None else fit._unmasked).any()
    ):
        raise ValueError(f"{what} needs standard errors, and this fit has none; see its summary")


def unmasked(fit: GLMResult) -> Floats:
    """The covariance for combinations that are determined, with an aliased coefficient as 0."""
    assert fit.covariance is not None
    if fit._unmasked is not None:
        return fit._unmasked
    return fit.covariance if np.isnan(fit.covariance).all() else np.nan_to_num(fit.covariance)


def whitened(fit: GLMResult) -> tuple[Floats, Floats]:
    """B and a well-scaled M, with the covariance B M B^T. A B with one axis is a diagonal."""
    if fit._whitened is not None:
        return fit._whitened
    covariance = unmasked(fit)
    scales = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(scales > 0, scales, 1)
    return scales, covariance / divisors / divisors[:, None]


def covariance_root(fit: GLMResult) -> tuple[Floats, Floats]:
    """B and signs, with the covariance B diag(signs) B^T. Clusters in several ways can give -1."""
    outer, inner = whitened(fit)
    values, vectors = np.linalg.eigh(inner)
    vectors *= np.sqrt(np.abs(values))
    return outer[:, None] * vectors if outer.ndim == 1 else outer @ vectors, np.sign(values)


def predictor_variances(fit: GLMResult, X: Any) -> Floats:
    """The variance of each row's linear predictor."""
    matrix, features = as_matrix(X, "X"), len(fit.coef)
    if 0 in matrix.shape:
        return np.full(matrix.shape[0], unmasked(fit).sum())
    if fit._whitened is None:
        return core.quadratic_forms(matrix, unmasked(fit), default_threads())
    root, signs = covariance_root(fit)
    variances = np.zeros(matrix.shape[0])
    for first in range(0, len(signs), _WIDEST_PASS):
        own = slice(first, first + _WIDEST_PASS)
        images = linear_predictor(X, root[:features, own], root[features:, own].sum(axis=0))
        variances += np.square(images, out=images) @ signs[own]
    return variances

"""What a fit's covariance says of combinations of its coefficients, and when it may be asked."""

from __future__ import annotations

import math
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


def student_dof(fit: GLMResult) -> float:
    """Infinite where tests and intervals take the normal distribution."""
    if fit.family is None or not fit.residual_dof or fit.residual_dof < 0:
        return math.inf
    loss = Loss(fit.family)
    by_student = loss.name == "quantile" or (fit._errors == "model" and loss.has_dispersion)
    return fit.residual_dof if by_student else math.inf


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


def require_covariance(fit: GLMResult, what: str) -> None:
    require_free(fit, what)
    if fit.std_errors is None:
        kinds = '"model" or ' * (family_name(fit) != "quantile") + '"robust"'
        raise ValueError(f"{what} needs a covariance. Fit with covariance={kinds}")
    if fit.x.size and not np.isfinite(fit.std_errors).any():
        raise ValueError(f"{what} needs standard errors, and this fit has none; see its summary")


def whitened(fit: GLMResult) -> tuple[Floats, Floats]:
    """B and a well-scaled M, with the covariance B M B^T. A B with one axis is a diagonal.

    An aliased coefficient is a constant 0, as in R.
    """
    if fit._whitened is not None:
        return fit._whitened
    assert fit.covariance is not None
    covariance = np.nan_to_num(fit.covariance)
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
    assert fit.covariance is not None
    matrix, features = as_matrix(X, "X"), len(fit.coef)
    if 0 in matrix.shape:
        return np.full(matrix.shape[0], fit.covariance.sum())
    if fit._whitened is None:
        return core.quadratic_forms(matrix, np.nan_to_num(fit.covariance), default_threads())
    root, signs = covariance_root(fit)
    variances = np.zeros(matrix.shape[0])
    for first in range(0, len(signs), _WIDEST_PASS):
        own = slice(first, first + _WIDEST_PASS)
        images = linear_predictor(X, root[:features, own], root[features:, own].sum(axis=0))
        variances += np.square(images, out=images) @ signs[own]
    return variances

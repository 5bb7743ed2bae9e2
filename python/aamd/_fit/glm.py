"""A generalized linear model from a formula."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._design.loss import Family
from .._input.reals import as_number
from .._results.glm_result import GLMResult
from .._results.result import warn_unless_converged
from .arguments import Shared, takes_shared
from .data import read_formula
from .settings import Settings
from .single import fit_model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@takes_shared
def glm(
    formula: str,
    data: Any,
    family: Family = "gaussian",
    *,
    missing: str = "raise",
    alpha: float = 0.0,
    l1_ratio: float = 0.0,
    x0: ArrayLike | None = None,
    covariance: str | None = "auto",
    clusters: Any = None,
    n_resamples: int | None = None,
    random_state: Any = 0,
    reml: bool | None = None,
    **options: Any,
) -> GLMResult:
    """`solve_glm` on the columns that a formula makes of a table. Needs formulaic.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a * b + C(year) + bs(age, df=4) + offset(log(exposure))"``, spelled as in
        R or in statsmodels. The left is one expression, ``cbind(successes, failures)`` or
        ``Surv([start,] stop, event)``. Factors after a bar are absorbed, as in
        ``"y ~ x | firm + region:year"``, and instruments come last, as in ``"y ~ x | d ~ z"``.
        Random effects are lme4's, as ``(x | g)``, and smooths
        mgcv's, as ``s(x)``. A formula is code, so use only those that you trust.
    data : table
        Of pandas, Polars, Arrow or Dask, or a dict of columns.
    missing : {"raise", "drop"}
        What to do with rows in which a variable has no value. `n_dropped` counts those that are
        dropped, and `predict` then gives NaN for such a row.
    sample_weight, weights, offset, strata : array_like, or the name of a column
    clusters, absorb, n_resamples, random_state
        As for `solve_glm`.
    penalty_factor, bounds, groups
        With an entry for each coefficient or each term, or by their names.
        ``groups="columns"`` makes a group of each term.
    standardize : bool, default True
        As for `solve_glm`, so that the columns' units do not matter under a penalty.
    covariance : str or None
        As for `solve_glm`, but "auto" gives errors wherever they are defined, up to 3,000
        coefficients: "robust" for a quantile, and for Cox with `weights` that are not whole;
        and else "model".
    reml : bool, optional
        False fits Gaussian random effects by maximum likelihood, which `anova` needs.
    family, link, alpha, l1_ratio, fit_intercept, huber_delta, x0, **options
        As for `solve_glm`.

    Returns
    -------
    GLMResult
        Its `predict` takes a table, and repeats the transforms and offsets of the fit.
    """
    shared = Shared.taken_from(options)
    model = shared.model(family, alpha, l1_ratio, bool(as_number(alpha, "alpha")), covariance)
    model.set_draws(n_resamples, random_state)
    settings = Settings(**options)
    purpose = model.purpose(settings.n_threads, unasked=True)
    cases, reader = read_formula(
        purpose, formula, data, missing, 1, clusters=clusters, **shared.by_row
    )
    result = fit_model(model, cases.table(), reader, x0, settings, unasked=True, reml=reml)
    warn_unless_converged(result)
    return result

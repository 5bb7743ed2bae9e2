"""One generalized linear model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._design.loss import Family
from .._input.arrays import as_csc
from .._results.glm_result import GLMResult
from .._results.result import warn_unless_converged
from .arguments import Shared, takes_shared
from .data import read_model
from .settings import Settings
from .single import fit_model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@takes_shared
def solve_glm(
    X: Any,
    y: ArrayLike,
    family: Family = "gaussian",
    *,
    alpha: float = 0.0,
    l1_ratio: float = 0.0,
    penalty_matrix: Any = None,
    x0: ArrayLike | None = None,
    covariance: str | None = "auto",
    clusters: Any = None,
    n_resamples: int | None = None,
    random_state: Any = 0,
    **options: Any,
) -> GLMResult:
    """Fit a generalized linear model. Minimizes, over w and the intercept c::

        average(loss(y, X @ w + c + offset), weights=sample_weight * weights)
          + alpha * sum(penalty_factor * (l1_ratio * abs(w) + (1 - l1_ratio) * w**2 / 2))

    Parameters
    ----------
    X : matrix of shape (n, d)
        An array, a SciPy sparse matrix, a pandas, Polars or Arrow table, or a Dask array or
        DataFrame. A table's text and categorical columns become indicators.
    y : array_like of shape (n,), or (n, K) for K Gaussian responses, whose losses are added
    family : str, or an object of `aamd.families`
        The loss of y and its predictor t:

        - "gaussian": ``(t - y)**2 / 2``
        - "logistic" or "binomial": ``log(1 + exp(t)) - y * t``. y has two labels, of which the
          second category, or else the later in sorted order, is 1; or is a proportion, with the
          number of trials as its weight
        - "probit": ``-y * log(Phi(t)) - (1 - y) * log(Phi(-t))``, with the same y
        - "multinomial": ``logsumexp(t) - t[y]``, with any labels
        - "poisson": ``exp(t) - y * t``, y >= 0
        - "gamma": ``y * exp(-t) + t``, y > 0
        - "huber": ``r**2 / 2`` up to ``r = abs(t - y) = huber_delta``, and linear beyond
        - "quasipoisson", "quasibinomial": those losses, with an estimated dispersion
        - "ordinal": ``P(y <= k) = F(thresholds[k] - t)``, for numbers or ordered categories
        - "squared_hinge": ``max(0, 1 - s * t)**2``, where s is 1 or -1 for the two labels
        - "tweedie", "negative_binomial", "quantile", "cox": see `aamd.families`
    link : str, optional
        In the place of the family's usual one: "probit", "cloglog" or "log" for the binomial,
        "identity" for Poisson, "inverse" for gamma, and "probit" or "cloglog" for the ordinal.
    alpha, l1_ratio : float
    penalty_matrix : matrix of shape (d, d), optional
        P, dense or sparse and positive semidefinite. The ridge term becomes
        ``alpha * (1 - l1_ratio) * w @ P @ w / 2``.
    fit_intercept : bool
    sample_weight : array_like of shape (n,), optional
        How many times each row is repeated. With a covariance it must be whole.
    weights : array_like of shape (n,), optional
        Each row's precision, exposure or sampling weight, as in R's `glm`. The coefficients are
        those of `sample_weight`, but in errors and likelihoods a row is one observation.
    offset : array_like of shape (n,), or (n, K) for K classes or responses, optional
    penalty_factor : array_like of shape (d,), optional
        Zero leaves a feature unpenalized, and infinity leaves it out. Here and in `bounds` and
        `groups`, a table's factor may have one entry, and a mapping or a Series goes by name.
    bounds : (lower, upper), optional
        Limits on w. Each is a number, an array of shape (d,), or None. SciPy's forms work too:
        a `Bounds`, or a (min, max) for each feature; and so does ``{"name": (min, max)}``. If
        d = 2, two tuples are such pairs, and two arrays are (lower, upper).
    huber_delta : float, optional
        By default 1.345 robust scales of the residuals, as in R's `rlm`.
    x0 : array_like, optional
        A warm start: an earlier result's `x`, or the coefficients alone.
    groups : array_like of shape (d,), optional
        A label for each feature, for a group LASSO: ``sum(abs(w))`` becomes the sum over groups of
        ``sqrt(size) * norm(w[group])``. A group spans all classes or responses, and shares one
        `penalty_factor`. "columns" makes a group of each column of a table.
    standardize : bool
        Penalize each coefficient as if its column had a weighted standard deviation of 1. The
        coefficients and `bounds` stay in the data's units.
    strata : array_like of shape (n,), optional
        For the Cox family: rows with different labels have different baseline hazards.
    covariance : {"auto", "model", "robust", "HC1", "HC2", "HC3", "jackknife", "bootstrap", None}
        Adds `covariance` and `std_errors`: from the expected information; the sandwich (HC0); the
        sandwich with a correction of R's `vcovHC`; or refits that leave out or redraw the clusters,
        or else the rows. Refused under an L1 term or an active bound. A quantile's "robust" is R's
        ``summary.rq(se = "nid")``. "auto" gives errors only with `clusters`, and None never does.
    n_resamples : int, default 1000
    random_state : int, NumPy generator, or None
        Of the bootstrap. None draws anew in each call.
    clusters : array_like of shape (n,), or several, optional
        Rows with the same label may be dependent. A table of labels, or the names of some columns
        of X, clusters in several ways. The covariance is "HC1", or for Cox "robust", unless
        another is asked for.
    absorb : list of str, optional
        Columns of the table X whose levels each get a free, unpenalized effect, in the place of
        the intercept. "a:b" has a level for each pair. See `GLMResult.effects`.

    Other Parameters
    ----------------
    method : {"auto", "aamd", "aamd0"}
        Fitted geometry and working sets; the paper's algorithm; or always its homotopy.
    mirror : object, optional
        From `aamd.mirrors`, or with the same methods. It acts on the whole of `x`.
    tol : float, default 1e-8
        Converged means ``gap <= tol * (F_null - fun)``, where F_null is the objective with w = 0
        and the best intercept; or less, where that fall dwarfs the noise. Unless `tol` is looser,
        a fit with no L1 term goes on until its coefficients are within 0.001 standard errors.
    max_iter : int, default 100000
    max_time : float, optional
        In seconds.
    callback : callable, optional
        Gets an `Iterate` after each step, and may raise StopIteration.
    history, verbose : bool
        Record each step in the result; show progress.
    n_threads : int, optional
        By default the limit of threadpoolctl or OMP_NUM_THREADS, or else the CPUs that this
        process may use.

    Returns
    -------
    GLMResult
    """
    shared = Shared.taken_from(options)
    model, settings = shared.model(family, alpha, l1_ratio, False, covariance), Settings(**options)
    model.set_draws(n_resamples, random_state)
    if penalty_matrix is not None:
        model.penalty_matrix = as_csc(penalty_matrix, "penalty_matrix")
        if 0 in model.penalty_matrix.shape:
            raise ValueError("penalty_matrix is empty")
    cases, reader = read_model(
        model.purpose(settings.n_threads), X, clusters=clusters, y=y, **shared.by_row
    )
    result = fit_model(model, cases.table(), reader, x0, settings)
    warn_unless_converged(result)
    return result

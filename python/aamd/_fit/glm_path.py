"""A generalized linear model along a grid of penalties."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._design.loss import Family
from .._results.paths import PathResult
from .arguments import Shared, takes_shared
from .data import read_path
from .path_record import follow_grid, path_settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@takes_shared
def glm_path(
    X: Any,
    y: Any,
    family: Family = "gaussian",
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    eps: float | None = None,
    l1_ratio: float = 1.0,
    missing: str = "raise",
    **options: Any,
) -> PathResult:
    """`solve_glm` along a grid of alpha, with warm starts and one set-up.

    Parameters
    ----------
    X, y
        As for `solve_glm`; or a formula and its table, as for `glm`.
    alphas : array_like, optional
        The grid, in any order; the result keeps that order.
    n_alphas, eps
        Without `alphas`: that many values on a log scale, from alpha_max, where the first
        penalized coefficient is about to enter, down to ``eps * alpha_max``, where `eps` is by
        default 0.001. A ridge's grid starts near the null model, and by default ends near no
        penalty.
    standardize : bool, optional
        As for `solve_glm`. By default True for a formula, and False for X and y.
    family, l1_ratio, fit_intercept, sample_weight, weights, offset, penalty_factor, bounds
        As for `solve_glm`.
    link, huber_delta, groups, strata, absorb
        As for `solve_glm`.
    missing : {"raise", "drop"}
        With a formula, as for `glm`.
    **options
        As for `solve_glm`, without `x0` and `history`. `max_iter` limits each point, and
        `max_time` the whole path.

    Returns
    -------
    PathResult
    """
    shared = Shared.taken_from(options)
    model = shared.model(family, 0.0, l1_ratio, isinstance(X, str))
    settings = path_settings(options)
    cases, reader = read_path(
        model.purpose(settings.n_threads, is_path=True), X, y, missing, **shared.by_row
    )
    return follow_grid(model, cases.table(), reader, (alphas, n_alphas, eps), settings)[0]

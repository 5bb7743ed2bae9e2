"""A generalized linear model along a grid of penalties."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._design.loss import Family
from .._results.paths import PathResult
from .data import read_path
from .model import Model
from .path_record import follow_grid, path_settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def glm_path(
    X: Any,
    y: Any,
    family: Family = "gaussian",
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    eps: float | None = None,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: Any = None,
    bounds: Any = None,
    huber_delta: float | None = None,
    groups: ArrayLike | str | None = None,
    standardize: bool | None = None,
    strata: ArrayLike | None = None,
    missing: str = "raise",
    absorb: Sequence[str] | str | None = None,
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
    huber_delta, groups, strata, absorb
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
    model = Model(
        family,
        0.0,
        l1_ratio,
        fit_intercept,
        penalty_factor,
        bounds,
        huber_delta,
        groups,
        isinstance(X, str) if standardize is None else standardize,
    )
    settings = path_settings(options)
    given = {"sample_weight": sample_weight, "weights": weights, "offset": offset}
    given |= {"strata": strata, "absorb": absorb}
    cases, reader = read_path(
        model.purpose(settings.n_threads, is_path=True), X, y, missing, **given
    )
    return follow_grid(model, cases.table(), reader, (alphas, n_alphas, eps), settings)[0]

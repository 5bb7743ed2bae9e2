"""Maximum-likelihood weights of a mixture."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from .._input.arrays import as_matrix, as_vector
from .._input.reals import NOTHING
from .._input.rows import check_pairing, is_dask
from .._results.result import Result
from .._runtime.native import core
from .model import solve_plainly
from .settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def solve_mixture(
    L: Any, *, sample_weight: ArrayLike | None = None, x0: ArrayLike | None = None, **options: Any
) -> Result:
    """Mixture weights, stacking weights or a log-optimal portfolio. Minimizes, over the simplex::

        -average(log(L @ x), weights=sample_weight)

    Parameters
    ----------
    L : matrix of shape (n, d)
        Non-negative, dense or sparse: each component's likelihood of each row, or each asset's
        gross return in each period. Rescaling a row does not change x.
    sample_weight : array_like of shape (n,), optional
    x0 : array_like of shape (d,), optional
        A warm start, which is ignored if equal weights are better.
    **options
        As for `solve_glm`. Converged means ``gap <= tol * (F_equal - fun + 1e-4)``, where F_equal
        is the objective at equal weights.

    Returns
    -------
    Result
        Its `gap` is ``log(max(average(L / (L @ x)[:, None], axis=0, weights=sample_weight)))``.
    """
    settings = Settings(**options)
    if is_dask(L):
        raise TypeError("solve_mixture needs L in memory; call L.compute() first")
    check_pairing({"L": L, "sample_weight": sample_weight})
    weights = NOTHING if sample_weight is None else as_vector(sample_weight, "sample_weight")
    if sample_weight is not None and weights.size == 0:
        raise ValueError("sample_weight is empty")
    return solve_plainly(partial(core.solve_mixture, as_matrix(L, "L"), weights), x0, settings)

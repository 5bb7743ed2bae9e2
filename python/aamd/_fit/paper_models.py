"""The paper's two models."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from .._input.reals import as_number
from .._input.rows import check_pairing
from .._results.result import Result
from .._runtime.native import core
from .data import open_table
from .model import solve_plainly
from .settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def _solve(solve: Any, A: Any, b: Any, strength: float, x0: Any, options: dict[str, Any]) -> Result:
    settings = Settings(**options)
    check_pairing({"A": A, "b": b})
    return solve_plainly(partial(solve, open_table(A, b, names=("A", "b")), strength), x0, settings)


def solve_logistic(
    A: Any, b: ArrayLike, mu: float, *, x0: ArrayLike | None = None, **options: Any
) -> Result:
    """Logistic regression with the paper's regularizer. Minimizes::

        (1 - mu) * mean(log(1 + exp(-b * (A @ x)))) + mu * sum(2 log(1 + exp(x)) - x)

    Parameters
    ----------
    A : matrix of shape (n, d)
        As X in `solve_glm`.
    b : array_like of shape (n,)
        Labels in {-1, 1} or {0, 1}; 0 counts as -1.
    mu : float
        ``0 <= mu < 1``.
    x0, **options
        As for `solve_glm`.

    Returns
    -------
    Result
    """
    return _solve(core.solve_logistic, A, b, as_number(mu, "mu"), x0, options)


def solve_lasso(
    A: Any, b: ArrayLike, lam: float, *, x0: ArrayLike | None = None, **options: Any
) -> Result:
    """The LASSO. Minimizes ``|A @ x - b|**2 / 2 + lam * sum(abs(x))``.

    Parameters
    ----------
    A : matrix of shape (n, d)
        As X in `solve_glm`.
    b : array_like of shape (n,)
    lam : float
        Non-negative.
    x0, **options
        As for `solve_glm`.

    Returns
    -------
    Result
    """
    return _solve(core.solve_lasso, A, b, as_number(lam, "lam"), x0, options)

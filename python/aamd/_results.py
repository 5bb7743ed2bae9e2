"""What the solvers return. Pickles refer to these classes by their public names."""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ._warnings import warn_caller

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ._input.arrays import Floats


class ConvergenceWarning(UserWarning):
    """A solve ended without converging. The message names the cause and the remedy."""

    __module__ = "aamd"


class Status(str, enum.Enum):
    """How a solve ended. Each member equals its name as a string."""

    __module__ = "aamd"

    converged = "converged"
    max_iter = "max_iter"
    max_time = "max_time"
    stalled = "stalled"
    non_finite = "non_finite"
    unbounded = "unbounded"
    stopped = "stopped"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a callback receives after each step. `x` is a copy, which it may keep or change."""

    __module__ = "aamd"

    x: Floats
    fun: float
    nit: int
    residual: float


@dataclass(repr=False, eq=False)
class Result:
    """The outcome of a solve.

    Attributes
    ----------
    x : ndarray
        The solution, or the best point found.
    fun : float
        The objective at `x`, penalty included.
    status : Status
    message : str
        The cause of the ending, and the remedy.
    nit, nfev, n_backtracks : int
        Accepted steps, evaluations of the objective, and rejected trials.
    residual : float
        The largest entry of ``|grad f + q|``, with q a subgradient of the penalty.
    gap : float or None
        A proven upper bound on ``fun - F*``, up to rounding; None where none is known.
    history : dict of ndarray, or None
        With ``history=True``: `fun`, `residual`, `L`, `alpha`, `mu`, `budget`, `backtracks`,
        `nfev` and `time`, where entry k describes the step to ``x_{k+1}``.
    """

    __module__ = "aamd"

    x: Floats
    fun: float
    status: Status
    message: str
    nit: int
    nfev: int
    n_backtracks: int
    residual: float
    gap: float | None
    history: dict[str, NDArray[Any]] | None

    @property
    def success(self) -> bool:
        """Whether the solve converged."""
        return self.status is Status.converged

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2e}"
        return (
            f"{type(self).__name__}(status={self.status}, fun={self.fun:.12g}, gap={gap}, "
            f"residual={self.residual:.2e}, nit={self.nit}, nfev={self.nfev})\n  {self.message}"
        )


@dataclass(repr=False, eq=False)
class GLMResult(Result):
    """A `Result` of `solve_glm`, whose `x` is ``coef.ravel()`` and then any fitted intercept.

    Attributes
    ----------
    coef : ndarray of shape (d,), or (d, K) for the multinomial family
    intercept : float, or ndarray of shape (K,)
        Zero without ``fit_intercept``.
    separating : tuple of int
        The columns that separate some or all rows, and so have no finite coefficients.
    """

    __module__ = "aamd"

    coef: Floats
    intercept: float | Floats
    separating: tuple[int, ...] = ()


@dataclass(repr=False, eq=False)
class PathResult:
    """The solutions along a grid of m values of alpha.

    Attributes
    ----------
    alphas : ndarray of shape (m,)
    coefs : ndarray of shape (m, d), or (m, d, K) for the multinomial family
    intercepts : ndarray of shape (m,) or (m, K)
    gaps : ndarray of shape (m,)
        Proven bounds on each point's error; infinite where none is known.
    nits : ndarray of shape (m,)
    statuses : tuple of Status
    """

    __module__ = "aamd"

    alphas: Floats
    coefs: Floats
    intercepts: Floats
    gaps: Floats
    nits: NDArray[Any]
    statuses: tuple[Status, ...]

    @property
    def success(self) -> bool:
        """Whether every point converged."""
        return all(status is Status.converged for status in self.statuses)

    def __repr__(self) -> str:
        return (
            f"PathResult({len(self.alphas)} alphas from {self.alphas[0]:.3g} to "
            f"{self.alphas[-1]:.3g}, success={self.success}, largest gap={self.gaps.max():.2e})"
        )


@dataclass(repr=False, eq=False)
class CVResult:
    """The cross-validated deviance along a grid of m values of alpha.

    Attributes
    ----------
    alphas : ndarray of shape (m,)
    mean, std_error : ndarray of shape (m,)
        The mean deviance of a held-out row, and its standard error over the folds.
    alpha_min : float
        Where `mean` is least.
    alpha_1se : float
        The largest alpha whose `mean` is within one standard error of that.
    path : PathResult
        Fitted on all rows.
    """

    __module__ = "aamd"

    alphas: Floats
    mean: Floats
    std_error: Floats
    alpha_min: float
    alpha_1se: float
    path: PathResult

    def __repr__(self) -> str:
        return (
            f"CVResult({len(self.alphas)} alphas, alpha_min={self.alpha_min:.3g}, "
            f"alpha_1se={self.alpha_1se:.3g}, least deviance={self.mean.min():.6g})"
        )


def name_separating_columns(result: GLMResult, X: Any) -> None:
    """Puts a table's column names where the message has their numbers."""
    if result.separating and hasattr(X, "columns"):
        head, label, numbers = result.message.partition("Separating columns: ")
        names = list(X.columns)
        named = re.sub(r"\d+(?!\d| more)", lambda number: repr(names[int(number[0])]), numbers)
        result.message = head + label + named


def failure_of(result: Result) -> str | None:
    """Why a solve did not converge, or None if it did."""
    return None if result.success else f"{result.status}: {result.message}"


def warn_unless_converged(result: Result, context: str = "") -> None:
    if result.status not in (Status.converged, Status.stopped):
        warn_caller(f"{context}{failure_of(result)}", ConvergenceWarning)

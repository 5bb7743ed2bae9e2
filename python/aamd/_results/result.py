"""What every solver returns. Pickles refer to these classes by their public names."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._runtime.warnings import warn_caller

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._input.reals import Floats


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
    max_nfev = "max_nfev"
    infeasible = "infeasible"
    refused = "refused"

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
        A duality bound on ``fun - F*``. For a model it is exact for an objective whose gradient
        differs from this one's by its rounding, 64 eps of its terms; for `minimize` it rests on
        `mu`. None where there is none, and `message` then says why.
    history : dict of ndarray, or None
        With ``history=True``: `fun`, `residual`, `L`, `alpha`, `mu`, `budget`, `backtracks`,
        `nfev` and `time`, where entry k describes the step to ``x_{k+1}``.
    multipliers : ndarray or None
        One for each row of `constraints`, in order: ``A.T @ multipliers`` is their part of q. So
        a positive one holds its row at the upper side, and is the fall of F* as that side rises.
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
    multipliers: Floats | None = field(default=None, kw_only=True)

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


def failure_of(result: Result) -> str | None:
    """Why a solve did not converge, or None if it did."""
    return None if result.success else f"{result.status}: {result.message}"


def warn_unless_converged(result: Result, context: str = "") -> None:
    if result.status not in (Status.converged, Status.stopped):
        warn_caller(f"{context}{failure_of(result)}", ConvergenceWarning)

"""Compiled objectives, which `aamd.minimize` runs without the GIL.

Each is also callable: ``objective(x)`` returns the value and the gradient. Each keeps views of its
matrices where it can, so they must not change while it is in use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._input.arrays import as_entries, as_matrix, as_vector
from ._input.reals import NOTHING, Floats, as_number
from ._runtime.native import core
from ._runtime.threads import default_threads

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["LeastSquares", "Logistic", "Quartic"]


class _Objective:
    def __init__(self, *arguments: object) -> None:
        self._arguments = arguments
        self._open(default_threads(), checked=False, once=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def _open(self, threads: int, checked: bool = True, once: bool = False) -> core.Objective:
        """The C++ objective for one solve or one call, with threads and scratch of its own.

        `checked` says that the matrices are known to be finite; `once`, that one call will follow.
        """
        raise NotImplementedError

    def __call__(self, x: ArrayLike) -> tuple[float, Floats]:
        return self._open(default_threads(), once=True)(as_vector(x, "x"))


class _Linear(_Objective):
    def __init__(self, A: Any, b: ArrayLike, *mu: float) -> None:
        self._A, self._b = as_matrix(A, "A"), as_vector(b, "b").copy()
        self._mu = mu[0] if mu else None
        super().__init__(A, self._b, *mu)

    def _open(self, threads: int, checked: bool = True, once: bool = False) -> core.Objective:
        return core.Objective.linear(self._A, self._b, self._mu, threads, checked, once)


class Logistic(_Linear):
    """``(1 - mu) * mean(log(1 + exp(-b * (A @ x)))) + mu * sum(2 log(1 + exp(x)) - x)``.

    b holds labels in {-1, 1} or {0, 1}, and ``0 <= mu < 1``.
    """

    def __init__(self, A: Any, b: ArrayLike, mu: float) -> None:
        super().__init__(A, b, as_number(mu, "mu"))


class LeastSquares(_Linear):
    """``|A @ x - b|**2 / 2``."""

    def __init__(self, A: Any, b: ArrayLike) -> None:
        super().__init__(A, b)


class Quartic(_Objective):
    """``|A @ x - b|**4 / 4 + |B @ x|**3 / 3 + |C @ x|**2 / 2``, where b defaults to zero."""

    def __init__(self, A: Any, B: Any, C: Any, b: ArrayLike | None = None) -> None:
        self._matrices = as_matrix(A, "A"), as_matrix(B, "B"), as_matrix(C, "C")
        self._b = NOTHING if b is None else as_entries(b, "b")
        super().__init__(A, B, C, None if b is None else self._b)

    def _open(self, threads: int, checked: bool = True, once: bool = False) -> core.Objective:
        return core.Objective.quartic(*self._matrices, self._b, threads, checked)

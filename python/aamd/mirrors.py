"""Mirror maps: the geometries in which the method steps.

Any object with ``gradient(x)``, ``conjugate_gradient(dual)`` and either ``divergence(x, y)`` or
``value(x)`` is a mirror map too. If its dual domain is not the whole space, it also has
``in_dual_domain(dual)``, or returns non-finite values outside. The paper's methods, and the models,
need a gradient that vanishes at 0.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._input.arrays import as_csc, as_entries, as_floats
from ._input.callbacks import CustomMirror, checked_operator
from ._input.compiled import Compiled
from ._input.reals import Floats, is_sparse
from ._runtime.native import core

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

__all__ = ["Burg", "Diagonal", "Entropy", "NormPolynomial", "Quadratic", "SymmetrizedLogistic"]


class _Mirror(Compiled[core.Mirror]):
    def value(self, x: ArrayLike) -> float:
        """phi(x)."""
        return self._native.value(self._point(x, "x"))

    def gradient(self, x: ArrayLike) -> Floats:
        """The gradient of phi at x."""
        return self._native.gradient(self._point(x, "x"))

    def in_dual_domain(self, dual: ArrayLike) -> bool:
        """Whether `dual` is the gradient of phi at some point."""
        return self._native.conjugate_gradient(self._point(dual, "dual")) is not None

    def conjugate_gradient(self, dual: ArrayLike) -> Floats:
        """The gradient of the conjugate of phi: the inverse of `gradient`."""
        x = self._native.conjugate_gradient(self._point(dual, "dual"))
        if x is None:
            raise ValueError(f"dual is outside the dual domain of {type(self).__name__}")
        return x

    def divergence(self, x: ArrayLike, y: ArrayLike) -> float:
        """``phi(x) - phi(y) - <grad phi(y), x - y>``, accurate also when x is close to y."""
        x, y = self._point(x, "x"), self._point(y, "y")
        if x.size != y.size:
            raise ValueError("x and y must have the same length")
        return self._native.divergence(x, y)


def _sparse_solver(H: Any) -> Callable[[Floats], Floats]:
    """Without pivoting, the pivots of a symmetric H are positive if and only if it is definite."""
    from scipy.sparse.linalg import norm, splu

    if H.shape[0] != H.shape[1] or not H.shape[0]:
        raise ValueError(f"H must be a square matrix, but its shape is {H.shape}")
    if not np.isfinite(H.data).all():
        raise ValueError("H must be finite")
    if norm(H - H.T) > 1e-8 * norm(H):
        raise ValueError("H must be symmetric")
    try:
        factor = splu(H, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        raise ValueError("H must be positive definite") from None
    if (factor.perm_r != factor.perm_c).any() or not (factor.U.diagonal() > 0).all():
        raise ValueError("H must be positive definite")
    return factor.solve  # type: ignore[no-any-return]


class Quadratic(_Mirror):
    """``phi(x) = x.H.x / 2`` for a symmetric positive definite H; Euclidean if H is omitted.

    H is dense, sparse, or a function that returns ``solve(H, v)`` for a vector v. Such a function
    serves the default method of `aamd.minimize`, without `mu`.
    """

    def __init__(self, H: Any = None) -> None:
        if H is None:
            super().__init__(core.Mirror.euclidean())
        elif is_sparse(H):
            H = as_csc(H, "H")
            super().__init__(core.Mirror.operators(_sparse_solver(H), H.dot, H.shape[0]), H)
        elif callable(H):
            super().__init__(core.Mirror.operators(checked_operator(H, "H(v)"), None, 0), H)
        else:
            matrix = np.array(as_floats(H, "H"))
            if matrix.ndim != 2:
                raise ValueError(f"H must be a square matrix, but its shape is {matrix.shape}")
            super().__init__(core.Mirror.quadratic(matrix), matrix)


class Entropy(_Mirror):
    """``phi(x) = sum(x * log(x) - x)``, on x >= 0. Its steps multiply x."""

    def __init__(self) -> None:
        super().__init__(core.Mirror.entropy())


class Burg(_Mirror):
    """``phi(x) = -sum(log(x))``, on x > 0."""

    def __init__(self) -> None:
        super().__init__(core.Mirror.burg())


class Diagonal(_Mirror):
    """``phi(x) = sum(d * x**2) / 2`` for positive d."""

    def __init__(self, d: ArrayLike) -> None:
        entries = as_entries(d, "d")
        super().__init__(core.Mirror.diagonal(entries), entries)


class NormPolynomial(_Mirror):
    """``phi(x) = sum(coefficients * norm(x)**powers)``, with every power at least 2."""

    def __init__(self, coefficients: ArrayLike = (0.5, 0.25), powers: ArrayLike = (2, 4)) -> None:
        terms = (
            as_entries(coefficients, "coefficients").tolist(),
            as_entries(powers, "powers").tolist(),
        )
        super().__init__(core.Mirror.norm_polynomial(*terms), *terms)


class SymmetrizedLogistic(_Mirror):
    """``phi(x) = sum(2 log(1 + exp(x)) - x)``, whose dual domain is the open cube (-1, 1)^d."""

    def __init__(self) -> None:
        super().__init__(core.Mirror.symmetrized_logistic())


def _native_mirror(mirror: object) -> core.Mirror:
    if isinstance(mirror, _Mirror) and mirror._is_built_in():
        return mirror._native
    return core.Mirror.custom(CustomMirror(mirror))

"""Mirror maps: the geometries in which the method steps.

Any object with ``gradient(x)``, ``conjugate_gradient(dual)`` and either ``divergence(x, y)`` or
``value(x)`` is a mirror map too. Its gradient must vanish at 0. If its dual domain is not the whole
space, it also has ``in_dual_domain(dual)``, or returns non-finite values outside.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._input.arrays import as_entries, as_floats
from ._input.callbacks import CustomMirror
from ._input.compiled import Compiled
from ._input.reals import Floats
from ._runtime.native import core

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["Diagonal", "NormPolynomial", "Quadratic", "SymmetrizedLogistic"]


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


class Quadratic(_Mirror):
    """``phi(x) = x.H.x / 2`` for a symmetric positive definite H; Euclidean if H is omitted."""

    def __init__(self, H: ArrayLike | None = None) -> None:
        if H is None:
            super().__init__(core.Mirror.euclidean())
            return
        matrix = np.array(as_floats(H, "H"))
        if matrix.ndim != 2:
            raise ValueError(f"H must be a square matrix, but its shape is {matrix.shape}")
        super().__init__(core.Mirror.quadratic(matrix), matrix)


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

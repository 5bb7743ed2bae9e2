"""The bases and penalties of smooth terms. They are mgcv's, as in Wood, Generalized Additive Models
(2017), chapter 5."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._input.reals import Floats

KINDS = "tp", "cr", "cc", "ps", "mpi", "mpd"
_MOST_KNOTS = 2000  # Of a thin plate.
_FEW_KNOTS = 120  # For which all eigenvectors cost less than some.
_CACHED_ROWS = 4096  # Points that are evaluated at once.


@dataclass
class Spline:
    """Its fields are plain state. Points have a row for each, and a column for each variable."""

    kind: str
    size: int | None = None  # mgcv's k.
    order: list[int] | None = None  # Its m.
    knots: Any = None
    # Settled by `learn`:
    weights: Any = None  # The second derivatives at the knots, or the radial functions' weights.
    centre: Any = None
    mixing: Any = None  # If there is one, it multiplies the basis.

    def learn(self, points: Floats, counts: Any) -> tuple[Floats, Floats, int]:
        """From distinct points: the basis there, the penalty, and the dimension of its kernel."""
        if self.kind == "tp":
            return self._learn_thin_plate(points, counts)
        x = np.sort(points[:, 0])
        self.size = self.size or (
            10 if self.knots is None or len(self.knots) == 2 else len(self.knots)
        )
        if self.kind in ("cr", "cc"):
            penalty, free = self._learn_cubic(x), 2 if self.kind == "cr" else 1
        else:
            penalty, free = self._learn_b_splines(x)
        return self.at(points), penalty, free

    def at(self, points: Floats) -> Floats:
        if len(points) > _CACHED_ROWS:
            whole = np.empty((len(points), self.at(points[:1]).size))
            for first in range(0, len(points), _CACHED_ROWS):
                whole[first : first + _CACHED_ROWS] = self.at(points[first : first + _CACHED_ROWS])
            return whole
        if self.kind == "tp":
            basis = self._thin_plate(points - self.centre)
        else:
            basis = (self._cubic if self.kind in ("cr", "cc") else self._b_splines)(points[:, 0])
        return basis if self.mixing is None else basis @ self.mixing

    def _check_size(self, least: int, distinct: int) -> int:
        assert self.size is not None
        if self.size < least:
            raise ValueError(f"k must be at least {least}")
        if self.size > distinct:
            advice = f"Lower k to {distinct}" if distinct >= least else "Make it a plain term"
            raise ValueError(f"it has {distinct} distinct values, but k is {self.size}. {advice}")
        return self.size

    def _learn_cubic(self, x: Floats) -> Floats:
        """The coefficients are the values at the knots. With the second derivatives d there, the
        slope is continuous if B d = D values; the penalty is the integral of their square."""
        is_cyclic = self.kind == "cc"
        if self.knots is None or len(self.knots) == 2:
            x = x if self.knots is None else np.union1d(x, self.knots)
            size = self._check_size(3 + is_cyclic, len(x))
            places = np.arange(size) * (len(x) - 1) / (size - 1)
            self.knots = np.interp(places, np.arange(len(x)), x)
        elif len(self.knots) != self._check_size(3 + is_cyclic, len(x) + 1):
            raise ValueError(f"knots must be the two ends, or {self.size} values")
        self.knots = np.asarray(self.knots, dtype=float)
        widths, values = self.knots[1:] - self.knots[:-1], np.eye(len(self.knots) - is_cyclic)
        before, after = values[: len(widths)], values[np.arange(1, len(self.knots)) % len(values)]
        rise, both = after - before, after + before
        D = -(rise.T / widths) @ rise
        B = (both.T * widths) @ both / 4 + (rise.T * widths) @ rise / 12
        inner = slice(None) if is_cyclic else slice(1, -1)
        self.weights = 0 * D
        self.weights[inner] = np.linalg.solve(B[inner, inner], D[inner])
        return D[inner].T @ self.weights[inner]  # type: ignore[no-any-return]

    def _cubic(self, x: Floats) -> Floats:
        """It is linear beyond its knots, or repeats."""
        knots, size = self.knots, len(self.weights)
        if self.kind == "cc":
            x = np.where(
                (x < knots[0]) | (x > knots[-1]), knots[0] + (x - knots[0]) % np.ptp(knots), x
            )
        left = np.searchsorted(knots[1:-1], x)
        right, width = (left + 1) % size, knots[left + 1] - knots[left]
        share = (x - knots[left]) / width
        basis: Floats = np.zeros((len(x), size))
        rows = np.arange(len(x))
        for side, own in (left, 1 - share), (right, share):
            inside = np.minimum(np.maximum(own, 0), 1)
            basis[rows, side] = (inside**2 * (3 * own - 2 * inside) - own) * width**2 / 6
        basis = basis @ self.weights
        basis[rows, left] += 1 - share
        basis[rows, right] += share
        return basis

    def _orders(self) -> tuple[int, int]:
        """The degree, and the order of the differences."""
        given = self.order or [2]
        return given[0] + 1, given[-1]

    def _learn_b_splines(self, x: Floats) -> tuple[Floats, int]:
        degree, order = self._orders()
        size = self._check_size(max(degree, order) + 1, 10**9 if len(x) > order else len(x))
        if self.knots is not None and (
            len(self.knots) != 2 or x[0] < self.knots[0] or x[-1] > self.knots[1]
        ):
            raise ValueError("knots must be two ends that hold all its values")
        low, high = (x[0], x[-1]) if self.knots is None else self.knots
        low, high = low - (high - low) / 1000, high + (high - low) / 1000
        self.knots = low + (high - low) / (size - degree) * np.arange(-degree, size + 1)
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences, order

    def _b_splines(self, x: Floats) -> Floats:
        """They are linear beyond their range."""
        from scipy.interpolate import BSpline

        degree = self._orders()[0]
        splines = BSpline(self.knots, np.eye(len(self.knots) - degree - 1), degree)
        inside = x.clip(self.knots[degree], self.knots[-degree - 1])
        basis: Floats = splines(inside)
        beyond = np.flatnonzero(x != inside)
        basis[beyond] += (x - inside)[beyond, None] * splines(inside[beyond], nu=1)
        return basis

    def _polynomials(self, points: Floats) -> Floats:
        """Those that a thin plate does not penalize."""
        assert self.order is not None
        powers = (own[::-1] for own in product(range(self.order[0]), repeat=points.shape[1]))
        return np.column_stack(
            [
                np.prod(points**own, axis=1)
                for own in map(np.array, powers)
                if own.sum() < self.order[0]
            ]
        )

    def _radial(self, points: Floats, weights: Floats) -> Floats:
        """sum_j weights_j eta(|point - knot_j|), for Green's function eta of the penalty."""
        assert self.order is not None
        (m,), d = self.order, points.shape[1]
        if d % 2:
            scale = math.gamma(d / 2 - m) / 4**m / math.pi ** (d / 2) / math.gamma(m)
        else:
            scale = (
                (-1) ** (m + 1 + d // 2)
                * 2
                / 4**m
                / math.pi ** (d / 2)
                / math.gamma(m)
                / math.gamma(m - d // 2 + 1)
            )
        if d == 1:
            # |x - knot|^p expands into powers of x times sums over the knots on either side.
            x, knots, p = points[:, 0], self.knots[:, 0], 2 * m - 1
            below, total = np.searchsorted(knots, x), 0.0 * points
            for k in range(p + 1):
                sums = np.cumsum(np.r_[0 * weights[:1], weights * (-knots[:, None]) ** k], axis=0)
                total = total * points + (scale * math.comb(p, k) * (2 * sums - sums[-1]))[below]
            return total
        from scipy.spatial.distance import cdist
        from scipy.special import xlogy

        r = cdist(points, self.knots)
        return scale * (r ** (2 * m - d) if d % 2 else xlogy(r ** (2 * m - d), r)) @ weights  # type: ignore[no-any-return]

    def _leading_eigenvectors(self, count: int) -> tuple[Floats, Floats]:
        """Of the radial functions at the knots: the largest in size, in decreasing order."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        size, d = self.knots.shape
        if size <= max(_FEW_KNOTS, 3 * count):
            values, vectors = np.linalg.eigh(self._radial(self.knots, np.eye(size)))
        else:
            line = LinearOperator(
                (size, size), lambda v: self._radial(self.knots, v.reshape(-1, 1)), dtype=float
            )
            matrix = line if d == 1 else self._radial(self.knots, np.eye(size))
            values, vectors = eigsh(matrix, count, v0=np.cos(np.arange(size) ** 1.5), tol=1e-10)
        kept = np.argsort(-np.abs(values))[:count]
        kept = kept[np.argsort(-values[kept])]
        return values[kept], vectors[:, kept]

    def _learn_thin_plate(self, points: Floats, counts: Any) -> tuple[Floats, Floats, int]:
        """The best approximation of this rank to the spline with a knot at every point."""
        d = points.shape[1]
        self.order = (self.order or [(d + 1) // 2 + 1])[:1]
        if 2 * self.order[0] <= d or self.knots is not None:
            raise ValueError(
                "a thin plate takes no knots, and an m over half its number of variables"
            )
        free = math.comb(self.order[0] + d - 1, d)
        self.size = self.size or free + (8, 27, 100)[min(d, 3) - 1]
        size = self._check_size(free + 1, min(len(points), _MOST_KNOTS))
        self.centre = counts @ points / counts.sum()
        chosen = np.linspace(0, len(points) - 1, min(len(points), _MOST_KNOTS)).round().astype(int)
        ordered = np.sort(points, axis=0) if d == 1 else points[np.lexsort(points.T[::-1])]
        self.knots = ordered[chosen] - self.centre
        values, vectors = self._leading_eigenvectors(size)
        # The weights must be orthogonal to the polynomials.
        sides = np.linalg.qr((vectors.T @ self._polynomials(self.knots))[::-1], "complete")[0]
        allowed = sides[::-1, : free - 1 : -1]
        self.weights = vectors @ allowed
        basis = self.at(points)
        sizes = np.sqrt(np.einsum("i,ij,ij->j", counts / counts.sum(), basis, basis))
        if not sizes.all():
            raise ValueError("one of its variables is constant, or so small that it underflows")
        self.mixing = np.diag(1 / sizes)
        penalty = np.pad((allowed.T * values) @ allowed, (0, free))
        return np.divide(basis, sizes, out=basis), penalty / sizes / sizes[:, None], free

    def _thin_plate(self, points: Floats) -> Floats:
        return np.c_[self._radial(points, self.weights), self._polynomials(points)]  # type: ignore[no-any-return]

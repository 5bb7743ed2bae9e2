"""The ridge's residual for each row when that row is left out, for many strengths at once."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._input.predictor import linear_predictor
from .._input.reals import Floats, is_sparse

_BLOCK_ENTRIES = 2**17  # They stay in the cache.
_FEWEST_ROWS = 512


class CentredRows:
    """X less its weighted means if there is an intercept, times the roots of the weights."""

    def __init__(self, X: Any, weights: Floats | None, intercept: bool) -> None:
        self.X, self.weights, self.intercept = X.tocsr() if is_sparse(X) else X, weights, intercept
        self.roots = np.ones(X.shape[0]) if weights is None else np.sqrt(weights)
        self.shares = np.square(self.roots) / (self.roots @ self.roots) * intercept
        self.means = self.X.T @ self.shares
        if not np.isfinite(self.means).all():
            linear_predictor(X, np.ones(X.shape[1]), 0.0)  # Which names the entry.

    def _part(self, rows: slice, basis: Floats | None = None) -> Any:
        if basis is None:
            block = (self.X[rows].toarray() if is_sparse(self.X) else self.X[rows]) - self.means
        else:
            block = self.X[rows] @ basis
            block -= self.means @ basis
        return block if self.weights is None else np.multiply(block, self.roots[rows, None], block)

    def blocks(self, basis: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Times any `basis`."""
        step = max(_BLOCK_ENTRIES // self.X.shape[1], _FEWEST_ROWS)
        for first in range(0, self.X.shape[0], step):
            yield (rows := slice(first, first + step)), self._part(rows, basis)

    @cached_property
    def kernel(self) -> Any:
        """The rows' inner products."""
        if not is_sparse(self.X):
            return (whole := self._part(slice(None))) @ whole.T
        X = self.X.astype(np.float64)
        along = X @ self.means
        products = (X @ X.T).toarray() - along - along[:, None] + self.means @ self.means
        return products * self.roots * self.roots[:, None]

    def interpolant(self, y: Floats) -> Floats | None:
        """With more columns than rows: about the shortest x that fits y, as a start."""
        if self.X.shape[0] >= self.X.shape[1] or not self.kernel.any():
            return None
        alpha = np.array([1e-14 * self.kernel.trace()])
        coef = leave_one_out(self, y[:, None], alpha)[1].ravel()
        return np.append(coef, self.shares @ y - self.means @ coef) if self.intercept else coef

    def singular_values(self) -> Floats:
        """From the products. With the largest first, their small eigenvalues keep more digits."""
        is_tall = self.X.shape[0] > self.X.shape[1]
        gram: Any = sum(own.T @ own for _, own in self.blocks()) if is_tall else self.kernel
        order = np.argsort(-gram.diagonal())
        squares = np.linalg.eigvalsh(gram[np.ix_(order, order)])
        values: Floats = np.sqrt(squares[::-1].clip(0))
        return values


def leave_one_out(rows: CentredRows, Y: Floats, alphas: Floats) -> tuple[Floats, Floats]:
    """The residuals times the roots of the weights, by rows, targets and alphas; and the
    coefficients, by features, targets and alphas."""
    Y = (Y - rows.shares @ Y) * rows.roots[:, None]
    return (_by_columns if len(Y) > rows.X.shape[1] else _by_rows)(rows, Y, alphas)


def _by_columns(rows: CentredRows, Y: Floats, alphas: Floats) -> tuple[Floats, Floats]:
    """With G + a I = L L^T at the least alpha a, and L^-1 L^-T = U M U^T, any alpha has the inverse
    L^-T U (I + (alpha - a) M)^-1 U^T L^-1. Unlike G's own eigenvectors, that holds in any units."""
    size = rows.X.shape[1]
    gram, products = np.zeros((size, size)), np.zeros((size, Y.shape[1]))
    for own, block in rows.blocks():
        gram += block.T @ block
        products += block.T @ Y[own]
    gram.flat[:: size + 1] += alphas.min() + 4 * size * np.finfo(float).eps * gram.diagonal()
    inverse = np.linalg.inv(np.linalg.cholesky(gram).T).T
    values, vectors = np.linalg.eigh(inverse @ inverse.T)
    basis, factors = inverse.T @ vectors, 1 / (1 + np.outer(values.clip(0), alphas - alphas.min()))
    coordinates = ((basis.T @ products)[:, :, None] * factors[:, None]).reshape(size, -1)
    residuals = np.empty((*Y.shape, len(alphas)))
    for own, images in rows.blocks(basis):
        fitted = (images @ coordinates).reshape(residuals[own].shape)
        spare = 1 - rows.shares[own, None] - np.square(images, out=images) @ factors
        residuals[own] = (Y[own, :, None] - fitted) / spare[:, None]
    return residuals, (basis @ coordinates).reshape(size, *residuals.shape[1:])


def _by_rows(rows: CentredRows, Y: Floats, alphas: Floats) -> tuple[Floats, Floats]:
    """With c = (K + alpha I)^-1 y, a residual is c over the diagonal of that inverse."""
    kernel, constant = rows.kernel, np.sqrt(rows.shares)
    # The intercept's direction becomes the last eigenvector, and is left out.
    values, vectors = np.linalg.eigh(
        kernel + (2 * kernel.trace() or 1) * np.outer(constant, constant)
    )
    count = len(Y) - rows.intercept
    vectors, factors = vectors[:, :count], 1 / (values[:count, None].clip(0) + alphas)
    shape = (*Y.shape, len(alphas))
    duals = vectors @ ((vectors.T @ Y)[:, :, None] * factors[:, None]).reshape(
        count, shape[1] * shape[2]
    )
    coefs = rows.X.T @ (duals * rows.roots[:, None])
    return duals.reshape(shape) / (np.square(vectors) @ factors)[:, None], coefs.reshape(
        -1, *shape[1:]
    )

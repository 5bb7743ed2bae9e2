"""Curvature learnt on top of a given map."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import solve_banded
from scipy.sparse.linalg import spsolve

import aamd
from aamd import mirrors

SIZE = 400
D = sparse.csr_array(np.diff(np.eye(SIZE + 2), axis=0)[:, 1:-1])
LAPLACIAN = D.T @ D
STIFFNESS = D.T @ sparse.diags(10 ** np.sin(np.arange(SIZE + 1) / 30)) @ D
LOAD = np.full(SIZE, 1e-4)


def energy(u):
    """Its terms cancel, which leaves the value only eleven digits."""
    return u @ (STIFFNESS @ u) / 2 - LOAD @ u, STIFFNESS @ u - LOAD


def solve(v):
    return solve_banded((1, 1), np.outer([-1, 2, -1], np.ones(SIZE)), v)


@pytest.mark.parametrize("H", [LAPLACIAN, LAPLACIAN.toarray(), solve], ids=type)
def test_a_map_that_is_roughly_right(H):
    mirror = pickle.loads(pickle.dumps(mirrors.Quadratic(H)))
    result = aamd.minimize(energy, 0 * LOAD, mirror=mirror)
    assert_allclose(result.x, spsolve(STIFFNESS.tocsc(), LOAD), rtol=1e-6)
    # At a condition number of 100, k conjugate gradients leave 2 (9 / 11)^k of the error, and ten
    # times that of the gradient. The values' noise decides how far past 1e-12 the solver goes.
    slope = energy(result.x)[1]
    left = np.sqrt(slope @ solve(slope) / (LOAD @ solve(LOAD)))
    assert left < 20 * (9 / 11) ** result.nit


@pytest.mark.parametrize("method", ["auto", "aamd"])
def test_a_sparse_map_serves_a_gap_and_the_papers_method(method):
    options = {"mirror": mirrors.Quadratic(LAPLACIAN), "mu": 0.1, "method": method, "tol": 1e-6}
    result, solution = aamd.minimize(energy, 0 * LOAD, **options), spsolve(STIFFNESS.tocsc(), LOAD)
    assert 0 < result.fun - energy(solution)[0] <= result.gap < 1e-7


@pytest.mark.parametrize(
    ("H", "options", "message"),
    [
        (-LAPLACIAN, {}, "positive definite"),
        (D @ D.T - 1e-9 * sparse.eye(SIZE + 1), {}, "positive definite"),
        (sparse.triu(LAPLACIAN), {}, "symmetric"),
        (D, {}, "square"),
        (lambda v: -v, {}, "positive definite"),
        (lambda v: v[1:], {}, r"H\(v\)"),
        (solve, {"mu": 0.1}, "needs products with H"),
        (solve, {"method": "aamd"}, "needs products with H"),
        (LAPLACIAN, {"bounds": (0, None)}, "no prox"),
    ],
)
def test_refusals(H, options, message):
    with pytest.raises(ValueError, match=message):
        aamd.minimize(energy, 0 * LOAD, mirror=mirrors.Quadratic(H), **options)

"""Linear constraints, against CVXPY's answers and multipliers."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint

import aamd
from aamd import mirrors, penalties
from tests.support.checks import ends_with
from tests.support.functions import Recorder, bowl, least_squares, regression

BOWL = bowl(np.array([1.0, 2, 3]), np.array([3.0, -1, 2]))
SUM = LinearConstraint(np.ones(3), 1, 1)
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_the_answer_and_the_multipliers(seed, form):
    rng = np.random.default_rng(seed)
    X, y = regression(40, 12, seed)
    A, inside = rng.standard_normal((8, 12)), rng.uniform(-0.2, 0.2, 12)
    sides, lam, cap = A @ inside, seed % 3, [0.25, 1e3][seed % 2]
    rows = [
        LinearConstraint(form(A[:2]), sides[:2], sides[:2]),
        LinearConstraint(form(A[2:]), sides[2:] - 0.3, sides[2:] + 0.1),
    ]
    fun = Recorder(least_squares(X, y))
    options = {"constraints": rows, "bounds": (-cap, cap), "penalty": penalties.L1(lam)}
    result = aamd.minimize(fun, np.full(12, 5), **options)
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(12)
    held = [A[:2] @ x == sides[:2], A[2:] @ x <= rows[1].ub, A[2:] @ x >= rows[1].lb]
    objective = cp.sum_squares(X @ x - y) / 2 + lam * cp.norm1(x)
    cp.Problem(cp.Minimize(objective), [*held, cp.abs(x) <= cap]).solve(**TIGHT)
    multipliers = np.r_[held[0].dual_value, held[1].dual_value - held[2].dual_value]
    assert_allclose(result.x, x.value, atol=1e-7)
    assert_array_equal(result.x == 0, np.abs(x.value) < 1e-8)
    assert_allclose(result.multipliers, multipliers, atol=1e-5)
    assert min(np.min(own.residual(point)) for own in rows for point in fun.points) > -1e-13


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [SUM, LinearConstraint(2 * np.ones(3), 3, np.inf)]},
        {"constraints": SUM, "bounds": (0.4, None)},
        {"constraints": LinearConstraint(np.zeros(3), 1, 2)},
        {"constraints": LinearConstraint([1, 1, 0], 2, 3), "penalty": penalties.Simplex()},
        {"constraints": LinearConstraint([1, 1, 0], -np.inf, -1), "mirror": mirrors.Entropy()},
        {"penalty": penalties.Simplex(), "bounds": (0, 0.3)},
    ],
)
def test_an_empty_set(options):
    fun = Recorder(BOWL)
    result = ends_with("infeasible", aamd.minimize, fun, np.ones(3), **options)
    assert result.nfev == len(fun.points) == 0


def test_a_set_of_one_point():
    assert_allclose(aamd.minimize(BOWL, np.ones(3), constraints=SUM, bounds=(None, 1 / 3)).x, 1 / 3)


def test_a_linear_objective_ends_at_a_vertex_or_has_no_end():
    def fun(x):
        return x @ [1, 2, 3], np.array([1.0, 2, 3])

    result = aamd.minimize(fun, np.ones(3), constraints=SUM, bounds=(0, 0.75))
    assert_allclose([*result.x, *result.multipliers], [0.75, 0.25, 0, -2], atol=1e-14)
    ends_with("unbounded", aamd.minimize, fun, np.ones(3), constraints=SUM)


def test_a_capped_simplex():
    result = aamd.minimize(BOWL, np.ones(3), penalty=penalties.Simplex(), bounds=(-1, 0.6))
    assert_allclose(result.x, [0.4, 0, 0.6], atol=1e-12)
    assert result.multipliers is None


@pytest.mark.parametrize("method", ["auto", "aamd", "aamd0"])
@pytest.mark.parametrize("mirror", [None, mirrors.Diagonal([1, 1.5, 2])], ids=repr)
def test_every_method_with_a_gap(method, mirror):
    result = aamd.minimize(BOWL, np.ones(3), constraints=SUM, mu=1, method=method, mirror=mirror)
    assert_allclose(result.x, np.array([15, -20, 16]) / 11, atol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(result)).multipliers, [18 / 11])
    assert result.gap < 1e-14


def test_through_scipy():
    options = {"jac": True, "constraints": SUM, "bounds": [(0, None)] * 3}
    ours = optimize.minimize(BOWL, np.ones(3), method=aamd.scipy_method, **options)
    theirs = optimize.minimize(BOWL, np.ones(3), method="SLSQP", **options)
    assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert_allclose(ours.multipliers, -ours.jac[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": LinearConstraint(np.ones(4), 0, 1)}, "4 columns, but x0 has 3"),
        ({"constraints": LinearConstraint([1, np.nan, 1], 0, 1)}, "finite"),
        ({"constraints": LinearConstraint(np.ones(3), 1, 0)}, "lower <= upper"),
        ({"constraints": LinearConstraint(np.ones(3), np.nan, 0)}, "NaN"),
        ({"constraints": SUM, "penalty": penalties.GroupL1(1, [[0, 1]])}, "not with GroupL1"),
        ({"constraints": SUM, "mirror": mirrors.NormPolynomial()}, "leave the mirror map out"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        aamd.minimize(BOWL, np.ones(3), **options)

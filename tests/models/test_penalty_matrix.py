"""A ridge with a matrix, against CVXPY."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax

import aamd

cp = pytest.importorskip("cvxpy")
da = pytest.importorskip("dask.array")

rng = np.random.default_rng(0)
X = rng.standard_normal((120, 12)) * (np.arange(12) != 5)
T = X @ np.sin(np.arange(12) / 2) / 2
DIFFERENCES = np.diff(np.eye(12), 2, axis=0)
P = DIFFERENCES.T @ DIFFERENCES
LOSSES = {
    "gaussian": (T + rng.normal(size=120), lambda t, y: cp.square(t - y) / 2),
    "logistic": (
        1.0 * (T + rng.logistic(size=120) > 0),
        lambda t, y: cp.logistic(t) - cp.multiply(y, t),
    ),
    "poisson": (rng.poisson(np.exp(T)), lambda t, y: cp.exp(t) - cp.multiply(y, t)),
}
Y = LOSSES["gaussian"][0]


@pytest.mark.parametrize("family", LOSSES)
@pytest.mark.parametrize("l1_ratio", [0, 0.3])
@pytest.mark.parametrize("lower", [None, 0])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_singular_matrix(family, l1_ratio, lower, form):
    y, loss = LOSSES[family]
    options = {"alpha": 0.3, "l1_ratio": l1_ratio, "bounds": (lower, None)}
    fit = aamd.solve_glm(form(X), y, family, penalty_matrix=form(P), **options)
    w, c = cp.Variable(12), cp.Variable()
    penalty = l1_ratio * cp.norm1(w) + (1 - l1_ratio) * cp.sum_squares(DIFFERENCES @ w) / 2
    objective = cp.sum(loss(X @ w + c, y)) / 120 + 0.3 * penalty
    least = cp.Problem(cp.Minimize(objective), [] if lower is None else [w >= lower]).solve(
        "CLARABEL"
    )
    assert_allclose(fit.coef, w.value, atol=2e-4)
    assert -1e-7 < fit.fun - least < fit.gap + 1e-8 < 1e-7
    assert fit.aic is None


@pytest.mark.parametrize("family", ["huber", "negative_binomial", "multinomial", "probit"])
def test_the_identity_is_the_ridge(family):
    y = {
        "multinomial": (np.log(softmax(X[:, :3], 1)) + rng.gumbel(size=(120, 3))).argmax(1),
        "probit": Y > 0,
    }
    options = {"alpha": 0.05, "penalty_factor": np.arange(12) % 3}
    y = y.get(family, np.round(np.exp(Y)))
    fit = aamd.solve_glm(X, y, family, penalty_matrix=np.eye(12), **options)
    plain = aamd.solve_glm(X, y, family, **options)
    assert_allclose(
        [*fit.predict(X).ravel(), fit.deviance],
        [*plain.predict(X).ravel(), plain.deviance],
        rtol=1e-3,
    )


@pytest.mark.parametrize("alpha", [1e-6, 1e5])
def test_far_columns_few_rows_and_dask(alpha):
    A, y = X[:9] + 1e4, Y[:9]
    centred = X[:9] - X[:9].mean(axis=0)
    w = np.linalg.solve(centred.T @ centred / 9 + alpha * P, y @ centred / 9)
    for data in A, da.from_array(A, (5, 12)):
        assert_allclose(aamd.solve_glm(data, y, alpha=alpha, penalty_matrix=P).coef, w, atol=1e-5)


def test_only_its_kernel_can_separate():
    assert not aamd.solve_glm(X, X[:, 0] > 0, "logistic", alpha=1e-5, penalty_matrix=P).separating
    assert aamd.solve_glm(
        X, X.sum(axis=1) > 0, "logistic", alpha=1e-5, penalty_matrix=np.eye(12)
    ).success
    free = np.diag(np.arange(12))
    assert 0 in aamd.solve_glm(X, X[:, 0] > 0, "logistic", alpha=1, penalty_matrix=free).separating
    with pytest.warns(aamd.ConvergenceWarning):
        aamd.solve_glm(X, X.sum(axis=1) > 0, "logistic", alpha=1, penalty_matrix=P)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_matrix": P[1:, 1:]}, "each of the 12 features"),
        ({"penalty_matrix": np.triu(P)}, "symmetric"),
        ({"penalty_matrix": P - np.eye(12) / 100}, "semidefinite"),
        ({"penalty_matrix": P * np.nan}, "finite"),
        ({"alpha": 0}, "alpha > 0"),
        ({"standardize": True}, "does not combine"),
        ({"covariance": "model"}, "does not combine"),
        ({"family": "quantile"}, "does not combine"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        aamd.solve_glm(X, Y, **{"alpha": 1, "penalty_matrix": P} | options)

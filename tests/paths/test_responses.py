"""A Gaussian y with several columns, against separate fits and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model as sklearn

import aamd
from aamd import linear_model
from tests.support.problems import LAYOUTS, draw_targets, small


def drawn(n=60, d=6, seed=0):
    X, rng = small(n=n, d=d, seed=seed).X, np.random.RandomState(seed)
    Y = np.column_stack([draw_targets(rng, "gaussian", X) for _ in range(3)])
    return X, Y * [1, 3, 0.5] + [0, 1e4, -7], rng


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"alpha": 0.1},
        {"alpha": 0.05, "l1_ratio": 1, "standardize": True},
        {"alpha": 0.05, "l1_ratio": 0.5, "bounds": (0, None)},
    ],
)
def test_without_groups_they_are_separate_models(model, intercept, layout):
    X, Y, rng = drawn()
    Y = Y if intercept else Y - Y.mean(axis=0)
    offset, options = rng.standard_normal(Y.shape), model | {"fit_intercept": intercept}
    options |= {"sample_weight": rng.uniform(0, 2, len(Y)), "tol": 1e-12}
    before = Y.copy()
    joint = aamd.solve_glm(LAYOUTS[layout](X), Y, offset=offset, **options)
    parts = [aamd.solve_glm(X, Y[:, k], offset=offset[:, k], **options) for k in range(3)]
    assert np.array_equal(Y, before)
    assert_allclose(joint.coef.T, [part.coef for part in parts], atol=1e-5)
    for name in "fun", "deviance", "null_deviance":
        assert_allclose(getattr(joint, name), sum(getattr(own, name) for own in parts), rtol=1e-6)
    predictions = [part.predict(X, offset[:, k]) for k, part in enumerate(parts)]
    assert_allclose(joint.predict(X, offset).T, predictions, atol=1e-4)
    assert aamd.solve_glm(X, Y, offset=offset, x0=joint.x, **options).nit <= 2


@pytest.mark.parametrize("shape", [(60, 6), (30, 80), (400, 12)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("MultiTaskLasso", {"alpha": 0.2}),
        ("MultiTaskElasticNet", {"alpha": 0.3, "l1_ratio": 0.4}),
        ("MultiTaskElasticNet", {"alpha": 50, "fit_intercept": False}),
    ],
)
def test_against_scikit_learn(name, options, shape):
    X, Y, _ = drawn(*shape)
    ours = getattr(linear_model, name)(tol=1e-13, **options).fit(X, Y)
    theirs = getattr(sklearn, name)(tol=1e-14, max_iter=100_000, **options).fit(X, Y)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-4, atol=1e-4)
    assert np.array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("shape", [(300, 10), (40, 200)])
def test_a_group_path_is_stationary(shape):
    X, Y, _ = drawn(*shape)
    path = aamd.glm_path(X, Y, groups=np.arange(shape[1]), n_alphas=40, eps=0.01)
    assert path.success
    assert not path.coefs[0].any()
    assert path.coefs[1].any()
    for alpha, coef, intercept in zip(path.alphas, path.coefs, path.intercepts, strict=True):
        residuals, sizes = Y - X @ coef - intercept, np.linalg.norm(coef, axis=1)
        pulls, used = X.T @ residuals / len(Y) / alpha, sizes > 0
        assert np.linalg.norm(pulls, axis=1).max() < 1.001
        assert_allclose(pulls[used], coef[used] / sizes[used, None], atol=5e-3)
        assert_allclose(residuals.mean(axis=0), 0, atol=1e-4)


def test_a_formula_and_a_table_of_responses():
    X, Y, _ = drawn()
    table = pd.DataFrame(np.c_[X[:, :2], Y[:, :2]], columns=["u", "v", "height", "width"])
    expected = np.linalg.lstsq(np.c_[X[:, :2], np.ones(60)], Y[:, :2], rcond=None)[0]
    assert_allclose(aamd.glm("cbind(height, width) ~ u + v", table).x, expected.ravel(), rtol=1e-6)
    fit = aamd.solve_glm(table[["u", "v"]], table[["height", "width"]])
    assert_allclose(fit.x, expected.ravel(), rtol=1e-6)
    assert "u | width" in str(fit.summary())


def test_what_several_responses_cannot_have():
    X, Y, _ = drawn()
    with pytest.raises(ValueError, match="one-dimensional"):
        aamd.solve_glm(X, abs(Y), "poisson")
    with pytest.raises(ValueError, match="offset must have an entry for each row and response"):
        aamd.solve_glm(X, Y, offset=Y[:, 0])
    with pytest.raises(ValueError, match="y has 59"):
        aamd.solve_glm(X, Y[1:])
    with pytest.raises(ValueError, match="For mono-task outputs, use Lasso"):
        linear_model.MultiTaskLasso().fit(X, Y[:, 0])
    Y[4, 2] = np.nan
    with pytest.raises(ValueError, match=r"y\[4, 2\]"):
        aamd.solve_glm(X, Y)

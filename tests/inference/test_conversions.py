"""The conversions that docs/from-r-and-statsmodels.md gives."""

import numpy as np
from numpy.testing import assert_allclose

import aamd
from bench import r

rng = np.random.default_rng(0)
X = rng.standard_normal((100, 4))
Y = X @ [5, -3, 2, 0] + 4 * rng.standard_t(3, 100)


def test_glmnets_gaussian_elastic_net_with_penalty_factors():
    strength, share, factors = 0.7, 0.3, np.array([1, 2, 5, 0.5])
    code = """fit <- glmnet(X, y, alpha = a, lambda = l, penalty.factor = f, standardize = FALSE,
                            thresh = 1e-16)
              list(coef = fit$beta)"""
    theirs = r.run(code, ["glmnet"], X=X, y=Y, a=share, l=strength, f=factors).value["coef"]
    alpha = strength * (share + (1 - share) / Y.std())
    options = {"l1_ratio": strength * share / alpha, "penalty_factor": factors / factors.mean()}
    assert_allclose(aamd.solve_glm(X, Y, alpha=alpha, **options).coef, theirs.ravel(), atol=1e-4)


def test_hubers_threshold_from_the_scale_of_rlm():
    code = "fit <- rlm(y ~ X, acc = 1e-12, maxit = 200); list(coef = coef(fit), s = fit$s)"
    theirs = r.run(code, ["MASS"], X=X, y=Y).value
    fit = aamd.solve_glm(X, Y, "huber", huber_delta=1.345 * theirs["s"][0])
    assert_allclose(np.roll(fit.x, 1), theirs["coef"], atol=1e-4)

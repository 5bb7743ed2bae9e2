"""What follows a path, against R's glmnet: on generated data, and on that of its vignette."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from aamd.families import Cox
from bench import r
from tests.support.problems import draw_targets

FAMILIES = ["gaussian", "binomial", "multinomial", "poisson", "cox", "mgaussian"]
MEASURES = {
    "gaussian": ["mse", "mae"],
    "binomial": ["deviance", "mse", "mae", "class", "auc"],
    "multinomial": ["mse", "mae", "class"],
    "poisson": ["mse", "mae"],
    "cox": ["concordance"],
    "mgaussian": ["deviance", "mse", "mae"],
}
AS_IN_R = """
    if (family == "cox") y <- cbind(time = y[, 1], status = y[, 2]) else y <- drop(y)
    common <- list(x = X, y = y, family = family, lambda = alphas, thresh = 1e-15, maxit = 1e7,
                   weights = as.vector(weights), standardize = standardize)
"""


def drawn(family, seed, n=160, d=9):
    rng = np.random.RandomState(seed)
    X = rng.standard_normal((n, d)) * rng.uniform(0.5, 2, d) + rng.standard_normal((n, 1))
    if family == "mgaussian":
        y = np.column_stack([draw_targets(rng, "gaussian", X) for _ in range(3)])
        y += np.array([0, 50, -3])
    elif family == "cox":
        y = np.c_[np.ceil(20 * draw_targets(rng, "gamma", X)), rng.random_sample(n) < 0.7]
    else:
        y = draw_targets(rng, family.replace("binomial", "logistic"), X)
    return X, y, rng.uniform(0.3, 2, n)


def ours(fit, family, X, y, **options):
    if family == "mgaussian":
        return fit(X, y, groups=np.arange(X.shape[1]), **options)
    return fit(X, y, Cox("breslow") if family == "cox" else family, **options)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_deviance_ratios_and_predictions_between_the_points(family, seed):
    X, y, weights = drawn(family, seed)
    options = {"sample_weight": weights, "standardize": bool(seed), "n_alphas": 9, "eps": 0.02}
    path = ours(aamd.glm_path, family, X, y, **options)
    wanted = path.alphas[0] * np.array([0.3, 2, 0.021, 0.7])
    code = """
        fit <- timed(do.call(glmnet, common), 0)
        list(ratios = fit$dev.ratio, means = predict(fit, X[1:7, ], s = wanted, type = "response"))
    """
    inputs = {"X": X, "y": y, "weights": weights, "alphas": path.alphas, "wanted": wanted}
    theirs = r.run(
        AS_IN_R + code, ["glmnet"], family=family, standardize=bool(seed), **inputs
    ).value
    assert_allclose(path.deviance_ratios, theirs["ratios"], atol=1e-5)
    means = theirs["means"] if theirs["means"].ndim == 2 else theirs["means"].swapaxes(1, 2)
    if family == "cox":  # glmnet's risks are relative to a row of zeros.
        means = means / np.exp(path.interpolate(wanted)[0] @ np.average(X, 0, weights))
    assert_allclose(path.predict(X[:7], alpha=wanted), means, rtol=1e-3, atol=1e-4)
    assert_allclose(path.predict(X[:7], alpha=wanted[0]), means[:, 0], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "measure"), [(f, measure) for f, own in MEASURES.items() for measure in own]
)
def test_measures(family, measure):
    X, y, weights = drawn(family, len(measure))
    folds = np.random.RandomState(0).permutation(len(y)) % 4
    alphas = ours(aamd.glm_path, family, X, y, n_alphas=9, eps=0.03).alphas[2:]
    options = {"sample_weight": weights, "alphas": alphas, "measure": measure, "cv": folds}
    result = ours(aamd.glm_cv, family, X, y, **options)
    code = """
        arguments <- c(common, list(foldid = folds + 1, type.measure = kind))
        fit <- timed(do.call(cv.glmnet, arguments), 0)
        list(mean = fit$cvm, error = fit$cvsd, chosen = c(fit$lambda.min, fit$lambda.1se))
    """
    inputs = {"X": X, "y": y, "weights": weights, "alphas": alphas, "folds": folds}
    kind = measure.replace("concordance", "C")
    theirs = r.run(
        AS_IN_R + code, ["glmnet"], family=family, standardize=False, kind=kind, **inputs
    ).value
    assert result.measure == measure
    assert_allclose(result.mean, theirs["mean"], rtol=1e-4)
    assert_allclose(result.std_error, theirs["error"], rtol=2e-3)
    assert_allclose([result.alpha_min, result.alpha_1se], theirs["chosen"])


@pytest.mark.parametrize(
    ("name", "family", "measure"),
    [
        ("QuickStart", "gaussian", "mse"),
        ("MultiGaussian", "mgaussian", "mse"),
        ("Binomial", "binomial", "class"),
        ("Multinomial", "multinomial", "deviance"),
        ("Poisson", "poisson", "deviance"),
        ("Cox", "cox", "concordance"),
        ("Sparse", "gaussian", "mae"),
    ],
)
def test_the_examples_of_the_vignette(name, family, measure):
    code = """
        example <- get(data(list = name))
        X <- as.matrix(example$x); y <- example$y
        folds <- rep(1:5, length.out = nrow(X))
        alphas <- glmnet(X, y, family)$lambda[seq(2, 38, 3)]
        cv <- timed(cv.glmnet(X, y, family = family, lambda = alphas, foldid = folds,
                              type.measure = kind, thresh = 1e-14, maxit = 1e7), 0)
        list(X = X, y = drop(y), alphas = alphas, folds = folds, mean = cv$cvm,
             chosen = c(cv$lambda.min, cv$lambda.1se), ratios = cv$glmnet.fit$dev.ratio,
             means = drop(predict(cv, X[1:5, ], s = "lambda.1se", type = "response")))
    """
    kind = measure.replace("concordance", "C")
    theirs = r.run(code, ["glmnet"], name=f"{name}Example", family=family, kind=kind).value
    X, options = theirs["X"], {"alphas": theirs["alphas"], "cv": theirs["folds"]}
    result = ours(aamd.glm_cv, family, X, theirs["y"], standardize=True, measure=measure, **options)
    assert_allclose(result.mean, theirs["mean"], rtol=1e-3)
    assert_allclose([result.alpha_min, result.alpha_1se], theirs["chosen"])
    assert_allclose(result.path.deviance_ratios, theirs["ratios"], atol=1e-4)
    predicted = result.predict(X[:5], alpha=result.alpha_1se)
    if family == "cox":
        predicted *= np.exp(result.path.at(result.alpha_1se).baseline.mean_predictor)
    assert_allclose(predicted, theirs["means"], rtol=1e-3, atol=1e-4)


def test_the_documented_conversion_of_a_cox_curve():
    """glmnet divides a fold's deviance by its events, and weighs the folds by those."""
    code = """
        X <- model.matrix(~ trt + celltype + karno + diagtime + age + prior, veteran)[, -1]
        y <- cbind(time = veteran$time, status = veteran$status)
        folds <- rep(1:5, length.out = nrow(X))
        cv <- timed(cv.glmnet(X, y, family = "cox", foldid = folds, thresh = 1e-14,
                              lambda = 0.4 * 0.7^(0:11)), 0)
        list(X = X, y = y, folds = folds, alphas = cv$lambda, mean = cv$cvm, best = cv$lambda.min)
    """
    theirs = r.run(code, ["glmnet", "survival"]).value
    X, y, options = theirs["X"], theirs["y"], {"alphas": theirs["alphas"], "cv": theirs["folds"]}
    result = aamd.glm_cv(X, y, Cox("breslow"), standardize=True, **options)
    assert_allclose(result.mean * len(y) / y[:, 1].sum(), theirs["mean"], rtol=1e-3)
    assert_allclose(result.alpha_min, theirs["best"])

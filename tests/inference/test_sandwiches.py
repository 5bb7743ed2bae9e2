"""HC1 to HC3 and clusters in several ways, against R's sandwich."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aamd
from bench import r

IN_R = {
    "gaussian": "gaussian",
    "poisson": "poisson",
    "logistic": "binomial",
    "probit": "binomial('probit')",
    "gamma": "Gamma('log')",
}


def drawn(family, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(5, (240, 3))
    t = X @ [0.3, -0.2, 0.1]
    y = {"gaussian": t + rng.normal(size=240) * X[:, 0], "poisson": rng.poisson(np.exp(t))}
    y["gamma"] = rng.gamma(2, np.exp(t))
    labels = pd.DataFrame(
        {name: rng.integers(size, size=240) for name, size in zip("abc", (30, 20, 25), strict=True)}
    )
    return X, y.get(family, t > rng.logistic(size=240)), rng.uniform(0.5, 2, 240), labels


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_matrix])
@pytest.mark.parametrize("family", IN_R)
def test_against_sandwich(family, layout):
    X, y, weights, labels = drawn(family, len(family))
    code = f"""
    fit <- glm(y ~ 0 + cbind(X, 1), {IN_R[family]}, weights = w, epsilon = 1e-14, maxit = 200)
    ways <- function(k) vcovCL(fit, labels[, 1:k], type = "HC1")
    list(HC1 = vcovHC(fit, "HC1"), HC2 = vcovHC(fit, "HC2"), HC3 = vcovHC(fit, "HC3"),
         one = ways(1), two = ways(2), three = ways(3))
    """
    expected = r.run(code, ["sandwich"], X=X, y=y, w=weights, labels=labels).value
    kinds = {kind: {"covariance": kind} for kind in ("HC1", "HC2", "HC3")}
    kinds["one"] = {"covariance": "HC1", "clusters": labels.a}
    kinds["two"] = {"covariance": "robust", "clusters": labels[["a", "b"]]}
    kinds["three"] = {"covariance": "robust", "clusters": labels}
    for kind, options in kinds.items():
        fit = aamd.solve_glm(layout(X), y, family, weights=weights, **options)
        assert_allclose(
            fit.covariance, expected[kind], atol=1e-5 * expected[kind].max(), err_msg=kind
        )


@pytest.mark.parametrize("kind", ["HC1", "HC2", "HC3"])
def test_sample_weight_repeats_rows(kind):
    X, y, _, labels = drawn("poisson")
    repeats = labels.a.to_numpy() % 3
    fit = aamd.solve_glm(X, y, "poisson", sample_weight=repeats, covariance=kind)
    rows = aamd.solve_glm(X.repeat(repeats, axis=0), y.repeat(repeats), "poisson", covariance=kind)
    assert_allclose(fit.std_errors, rows.std_errors, rtol=1e-6)


def test_the_ways_to_give_several_ways():
    X, y, _, labels = drawn("gaussian")
    table = labels.assign(x=X[:, 0], y=y, b="b" + labels.b.astype(str))
    forms = (
        ["a", "b"],
        ("b", "a"),
        table[["a", "b"]],
        [table.a, table.b],
        {"a": table.a, "b": table.b},
    )
    fits = [aamd.glm("y ~ x", table, covariance="robust", clusters=form) for form in forms]
    fits.append(
        aamd.solve_glm(X[:, :1], y, covariance="robust", clusters=labels[["a", "b"]].to_numpy())
    )
    for fit in fits[1:]:
        assert_allclose(fit.covariance, fits[0].covariance)
    assert "clustered in 2 ways" in str(fits[0].summary())
    gapped = table.assign(b=table.b.where(table.index != 3))
    options = {"covariance": "robust", "clusters": ["a", "b"]}
    dropped = aamd.glm("y ~ x", gapped, missing="drop", **options)
    assert_allclose(dropped.covariance, aamd.glm("y ~ x", gapped.dropna(), **options).covariance)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (
            "gaussian",
            {"covariance": "HC3", "clusters": np.arange(240) % 5},
            "robust covariance or HC1",
        ),
        ("huber", {"covariance": "HC2"}, "leverage"),
        (
            "gaussian",
            {"covariance": "robust", "clusters": [np.arange(240), np.arange(9)]},
            "same length",
        ),
        (
            "gaussian",
            {"covariance": "robust", "clusters": np.c_[np.arange(240), np.ones(240)]},
            "two different",
        ),
    ],
)
def test_refusals(family, options, message):
    with pytest.raises(ValueError, match=message):
        aamd.solve_glm(*drawn("gaussian")[:2], family, **options)

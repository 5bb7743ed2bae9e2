"""Two-stage least squares, against its formulas."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aamd

FORMULA = "y ~ x | d ~ v + z"


@pytest.mark.parametrize("kind", ["model", "robust", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("absorbs", [False, True])
def test_each_covariance_against_dense_algebra(table, kind, absorbs):
    rest = pd.get_dummies(table.g, dtype=float) if absorbs else np.ones(len(table))
    roots = np.sqrt(table.z.to_numpy())
    X, Z = (np.c_[table[own], rest] * roots[:, None] for own in (["x", "d"], ["x", "v", "z"]))
    fitted = Z @ np.linalg.lstsq(Z, X, rcond=None)[0]
    estimator = np.linalg.pinv(fitted)
    residuals = table.y * roots - X @ (estimator @ (table.y * roots))
    spare, dof = 1 - np.einsum("ij,ji->i", fitted, estimator), len(X) - X.shape[1]
    squares = residuals**2
    variances = {
        "model": squares.sum() / dof,
        "robust": squares,
        "HC1": squares * len(X) / dof,
        "HC2": squares / spare,
        "HC3": squares / spare**2,
    }[kind]
    formula = FORMULA.replace("|", "| g |") if absorbs else FORMULA
    fit = aamd.glm(formula, table, covariance=kind, weights="z")
    assert fit.names == ["x", "d"]
    assert_allclose(fit.coef, (estimator @ (table.y * roots))[:2])
    assert_allclose(
        fit.covariance[:2, :2], ((estimator * np.asarray(variances)) @ estimator.T)[:2, :2]
    )
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(table[["x", "d", "g"]]), table.y - residuals / roots, atol=1e-8)
    assert_allclose(fit.residuals(table, kind="pearson"), residuals, atol=1e-8)


def test_a_weak_instrument_is_flagged(table):
    assert "Weak" not in str(aamd.glm(FORMULA, table))
    assert "Weak instruments for 'd'" in str(aamd.glm("y ~ x | d ~ z", table))
    # Each first stage is strong, but the instruments cannot tell the two columns apart.
    twins = aamd.glm("y ~ x | d + e ~ v + z", table.assign(e=table.d + table.amount))
    tests = twins.instrument_tests.to_frame().statistic
    assert tests["First stage: e"] > 10 > tests["Conditional: e"]
    assert "Weak" in str(twins)


def test_redundant_columns_missing_instruments_and_units(table):
    plain = aamd.glm(FORMULA, table[5:])
    rows = table.assign(twin=2 * table.x, both=table.v + table.z, z=table.z.where(table.index >= 5))
    fit = aamd.glm("y ~ I(x + 1e7) + twin | I(d * 1e-9) ~ v + z + both", rows, missing="drop")
    assert np.isnan(fit.params["twin"])
    assert_allclose(fit.std_errors[[0, 2]] * [1, 1e-9], plain.std_errors[:2], rtol=1e-6)
    assert_allclose(
        fit.instrument_tests.to_frame(), plain.instrument_tests.to_frame(), rtol=1e-5, atol=1e-12
    )
    assert np.isnan(fit.residuals(rows)).sum() == 5


def test_raw_powers_give_what_orthogonal_ones_do(table):
    rows = table.assign(z=table.z + 300)
    raw, clean = (
        aamd.glm(f"y ~ {own} | d ~ v + f", rows, covariance="HC1")
        for own in ("z + I(z^2) + I(z^3)", "poly(z, 3)")
    )
    assert_allclose(
        [raw.coef[3], raw.std_errors[3]], [clean.coef[3], clean.std_errors[3]], rtol=1e-5
    )


def test_full_compliance_gives_least_squares(table):
    fit, plain = aamd.glm("y ~ x | d ~ e", table.assign(e=table.d)), aamd.glm("y ~ x + d", table)
    assert_allclose(fit.summary().to_frame(), plain.summary().to_frame(), atol=1e-10)
    assert fit.instrument_tests.to_frame().statistic.tolist() == [np.inf]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | d + z ~ v", {}, "not identified.*'z'"),
        ("y ~ x | g | d ~ I(g^2)", {}, "not identified"),
        ("y ~ 1 | g | d ~ I(g^2)", {}, "not identified"),
        ("y ~ x | I(2 * x) ~ v", {}, "explain all of it"),
        ("y ~ d | d ~ v", {}, "d is endogenous"),
        ("y ~ x | d ~ x", {}, "not before the"),
        ("y ~ x | d ~", {}, "firm . d ~ z"),
        ("y ~ x | d ~ v | g", {}, "firm . d ~ z"),
        ("y ~ x | d ~ v + offset(z)", {}, "only plain terms"),
        ("y ~ x + (1 | g) | d ~ v", {}, "instruments"),
        ("count ~ x | d ~ v", {"family": "poisson"}, "Gaussian"),
        (FORMULA, {"alpha": 1}, "alpha"),
        (FORMULA, {"bounds": (0, None)}, "bounds"),
    ],
)
def test_refusals(table, formula, options, message):
    with pytest.raises(ValueError, match=message):
        aamd.glm(formula, table, **options)


def test_what_else_does_not_combine(table):
    fit = aamd.glm(FORMULA, table)
    assert fit.aic is None
    for ask in (
        lambda: aamd.anova(fit, data=table),
        lambda: fit.influence(table),
        lambda: aamd.glm_cv(FORMULA, table),
    ):
        with pytest.raises(ValueError, match=r"instruments|two-stage"):
            ask()
    with pytest.raises(TypeError, match="not in Dask"):
        aamd.glm(FORMULA, dd.from_pandas(table, 2))

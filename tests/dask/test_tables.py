"""Text, labels, covariances and the later families give on Dask what they give in memory."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aamd
from aamd.linear_model import GLMRegressor, LogisticRegression, Ridge
from tests.support.problems import draw_targets
from tests.support.tables import shop

# Sorted, so that no block has every level.
X, T = shop()
X = X.sort_values("city", ignore_index=True)
TARGETS = {"probit": "logistic", "tweedie": "poisson", "negative_binomial": "poisson"}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def with_target(family):
    y = draw_targets(
        np.random.RandomState(0), TARGETS.get(family, family), X[["price", "items"]].to_numpy()
    )
    if family in ("logistic", "multinomial"):
        y = np.array(["b", "a", "c"])[y.astype(int)]
    table = X.assign(y=y, shop=[f"s{i % 17}" for i in range(400)], w=np.arange(400) % 3 + 1.0)
    return table, dd.from_pandas(table, npartitions=5)


@pytest.mark.parametrize("errors", ["model", "robust", "clustered"])
@pytest.mark.parametrize(
    "family", ["gaussian", "logistic", "multinomial", "gamma", "huber", *TARGETS]
)
def test_the_same_fit_and_errors(family, errors):
    def fit(table):
        options = (
            {"covariance": "robust", "clusters": table.shop}
            if errors == "clustered"
            else {"covariance": errors}
        )
        return aamd.solve_glm(table[list(X)], table.y, family, sample_weight=table.w, **options)

    table, blocks = with_target(family)
    local, remote = fit(table), fit(blocks)
    assert remote.names == local.names
    assert np.array_equal(remote.classes, local.classes)
    assert_allclose(remote.x, local.x, atol=1e-5)
    assert_allclose(remote.covariance, local.covariance, atol=1e-7)
    assert remote.aic == pytest.approx(local.aic)
    assert_allclose(remote.predict(blocks).compute(), local.predict(table), rtol=1e-4)


def test_quantiles():
    table, blocks = with_target("gaussian")
    local, remote = (
        aamd.solve_glm(t[list(X)], t.y, aamd.families.Quantile(0.3)) for t in (table, blocks)
    )
    assert_allclose(remote.fun, local.fun, rtol=1e-12)


@pytest.mark.parametrize("family", ["poisson", "multinomial"])
def test_paths_and_folds(family):
    table, blocks = with_target(family)
    local, remote = (
        aamd.glm_cv(t[list(X)], t.y, family, cv=2, n_alphas=3, l1_ratio=0.5)
        for t in (table, blocks)
    )
    assert_allclose(remote.mean, local.mean, rtol=1e-5)
    assert_allclose(remote.path.predict(blocks).compute(), local.path.predict(table), atol=1e-4)


def test_offsets_formulas_and_estimators_predict_lazily():
    table, blocks = with_target("poisson")
    result = aamd.solve_glm(X, table.y, "poisson", offset=table.w)
    assert_allclose(result.predict(blocks, blocks.w).compute(), result.predict(table, table.w))
    result = aamd.glm("y ~ scale(price) + city + offset(w)", table, "poisson")
    assert_allclose(result.predict(blocks).compute(), result.predict(table))
    for model, columns in (GLMRegressor("poisson"), list(X)), (Ridge(30), ["price", "items"]):
        scores = [model.fit(t[columns], t.y, t.w).score(t[columns], t.y) for t in (table, blocks)]
        assert_allclose(*scores)


def test_categories_that_each_block_lists_for_itself():
    table, blocks = with_target("gaussian")
    blocks = blocks.assign(city=blocks.city.astype("category"))
    assert_allclose(
        aamd.solve_glm(blocks[["city"]], blocks.y).x, aamd.solve_glm(X[["city"]], table.y).x
    )


def test_numbers_as_labels():
    y = np.where(np.arange(400) < 230, 1, 2)
    Z = X[["price"]].to_numpy()
    remote = aamd.solve_glm(da.from_array(Z, 50), da.from_array(y, 70), "logistic")
    assert remote.classes.tolist() == [1, 2]
    assert_allclose(remote.x, aamd.solve_glm(Z, y == 2, "logistic").x, atol=1e-7)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (pd.Series(X.city).where(X.index != 333), "column 'odd' has a missing value in row 333"),
        (X.price.where(X.index != 333), "column 'odd' has a missing or infinite value in row 333"),
        (
            X["items"].astype(str).where(X.index != 333, "n/a"),
            "column 'odd' looks like numbers.*'n/a'",
        ),
    ],
)
def test_bad_cells(cells, words):
    blocks = dd.from_pandas(X.assign(odd=cells), npartitions=5)
    with pytest.raises(ValueError, match=words):
        aamd.solve_glm(blocks, T)


def test_what_needs_its_rows_in_memory():
    blocks = with_target("gaussian")[1]
    with pytest.raises(TypeError, match="risk set spans all blocks"):
        aamd.solve_glm(blocks[["price"]], blocks[["w", "member"]], "cox")
    for term in "bs(price, df=5)", "poly(price, 2)", "I(price - price.mean())":
        with pytest.raises(TypeError, match="needs all rows at once"):
            aamd.glm(f"y ~ {term}", blocks)


def test_formulas_learn_from_all_blocks_and_may_drop_whole_ones():
    table = with_target("poisson")[0]
    table = table.assign(price=table.price.mask(table.index < 90))
    blocks = dd.from_pandas(table, npartitions=5)
    formula = "y ~ scale(center(price)^2) + bs(price, knots=2) + relevel(city, 'Oslo') + offset(w)"
    options = {"missing": "drop", "covariance": "robust", "clusters": "shop", "weights": "items"}
    local, remote = (aamd.glm(formula, t, "poisson", **options) for t in (table, blocks))
    assert (remote.names, remote.n_dropped) == (local.names, 90)
    assert_allclose(remote.std_errors, local.std_errors, rtol=1e-4)
    assert_allclose(remote.predict(blocks).compute(), local.predict(table), rtol=1e-4)
    options = {"missing": "drop", "cv": np.arange(400) % 2, "n_alphas": 3, "l1_ratio": 0.5}
    local, remote = (aamd.glm_cv(formula, t, "poisson", **options) for t in (table, blocks))
    assert_allclose(remote.mean, local.mean, rtol=1e-5)


@pytest.mark.parametrize("columns", [["price", "items"], ["price", "items", "city"]])
def test_partitions_whose_columns_are_in_different_orders(columns):
    table = X[columns].astype({"items": float})
    parts = [dask.delayed(table[:150]), dask.delayed(table[150:][columns[::-1]])]
    blocks = dd.from_delayed(parts, table[:0], verify_meta=False)
    fit = aamd.solve_glm(blocks, T)
    assert_allclose(fit.x, aamd.solve_glm(table, T).x, atol=1e-7)
    assert_allclose(fit.predict(blocks).compute(), fit.predict(table))
    if "city" not in columns:
        assert_allclose(
            Ridge().fit(blocks, T).predict(blocks).compute(), Ridge().fit(table, T).predict(table)
        )
        assert_allclose(aamd.solve_lasso(blocks, T, 1).x, aamd.solve_lasso(table, T, 1).x, 1e-4)


@pytest.mark.parametrize("form", [list, pd.Series, lambda y: dd.from_pandas(pd.Series(y), 3)])
def test_nan_among_text_labels(form):
    y = form(["a", "b"] * 150 + [np.nan] + ["a"] * 99)
    blocks = dd.from_pandas(X[["price"]], npartitions=5)
    with pytest.raises(ValueError, match="y has a missing value in row 300"):
        aamd.solve_glm(blocks, y, "multinomial")
    with pytest.raises(ValueError, match="clusters has a missing value in row 300"):
        aamd.solve_glm(blocks, T, covariance="robust", clusters=y)
    with pytest.raises(ValueError, match=r"y\[300\]"):
        LogisticRegression().fit(blocks, y)


@pytest.mark.parametrize(
    "options",
    [
        {"covariance": "HC1"},
        {"covariance": "HC3"},
        {"covariance": "robust", "clusters": ["shop", "city"]},
    ],
)
def test_sandwiches(options):
    table, lazy = with_target("poisson")
    here, there = (aamd.glm("y ~ price + items", t, "poisson", **options) for t in (table, lazy))
    assert_allclose(there.covariance, here.covariance, rtol=1e-5)
    if "clusters" in options:
        labels = {"covariance": "robust", "clusters": lazy[options["clusters"]]}
        fit = aamd.solve_glm(lazy[["price", "items"]], lazy.y, "poisson", **labels)
        assert_allclose(fit.covariance, here.covariance, rtol=1e-5)


def test_absorbing_is_refused():
    with pytest.raises(TypeError, match="rows in memory"):
        aamd.glm("y ~ price | shop", with_target("poisson")[1], "poisson")

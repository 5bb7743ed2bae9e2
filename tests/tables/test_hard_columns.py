"""Columns, labels and arguments that are easily misread."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from aamd.linear_model import GLMRegressor, Ridge
from tests.support.tables import shop

X, T = shop()
Y = T + np.random.RandomState(1).standard_normal(len(T))
IDS = np.arange(400) % 20
HUGE = {
    "int64": lambda ids: np.array(ids),
    "nullable": lambda ids: pd.array(ids, dtype="Int64"),
    "objects": lambda ids: pd.Series(ids, dtype=object),
    "list": list,
    "arrow": pa.array,
    "polars": pl.Series,
    "int128": lambda ids: pl.Series(ids, dtype=pl.Int128),
    "decimal": lambda ids: pa.array([x and Decimal(x) for x in ids], pa.decimal256(50)),
}


@pytest.mark.parametrize("kind", HUGE)
def test_labels_never_pass_through_floats(kind):
    data = X.assign(y=Y, t=np.exp(Y), id=IDS)
    ids = (10**17 + IDS).tolist()
    if kind != "int64":
        ids[0], data = None, data.assign(id=data.id.mask(data.index == 0))
    options = {"covariance": "robust", "missing": "drop"}
    huge, small = (
        aamd.glm("y ~ price", data, clusters=c, **options) for c in (HUGE[kind](ids), "id")
    )
    assert_allclose(huge.covariance, small.covariance)
    labelled = data.assign(id=pd.array(ids, dtype="Int64"))
    for right in "strata(id)", "strata(id, member)":
        huge, small = (
            aamd.glm(f"Surv(t) ~ price + {right}", d, "cox", **options) for d in (labelled, data)
        )
        assert_allclose(huge.x, small.x)


def test_strata_whose_words_would_run_together():
    data = X.assign(t=np.exp(Y), a=["a, b", "a"] * 200, b=["c", "b, c"] * 200)
    assert len(aamd.glm("Surv(t) ~ price + strata(a, b)", data, "cox").baseline.strata) == 2


def test_a_series_goes_by_name():
    options = {"alpha": 0.05, "l1_ratio": 0.9}
    factors, upper = [1, 0.2, 5, 3, 0], [0.1, 9, 9, 0.05, 9]
    groups = [0, 1, 2, 3, 4]

    def backwards(values):
        return pd.Series(values, index=X.columns)[::-1]

    expected = aamd.solve_glm(
        X, Y, penalty_factor=factors, bounds=(None, upper), groups=groups, **options
    )
    options |= {"penalty_factor": backwards(factors), "bounds": (None, backwards(upper))}
    options |= {"groups": backwards(groups)}
    assert_allclose(aamd.solve_glm(X, Y, **options).x, expected.x)
    assert_allclose(aamd.glm("y ~ .", X.assign(y=Y), standardize=False, **options).x, expected.x)
    assert_allclose(GLMRegressor(**options).fit(X, Y).coef_, expected.coef)


@pytest.mark.parametrize(
    "y",
    [
        pa.chunked_array(
            [pa.array(part).dictionary_encode() for part in (["a", "b"], [None, "a"])]
        ),
        pa.chunked_array([pa.array(part).dictionary_encode() for part in ([1, 0], [None, 1])]),
        pa.array([1.0, 0.0, np.nan, 1.0]).dictionary_encode(),
        pa.array(["a", "b", None, "a"]).dictionary_encode(null_encoding="encode"),
    ],
)
def test_a_gap_in_a_dictionary_is_missing(y):
    with pytest.raises(ValueError, match="y has a missing value in row 2"):
        aamd.solve_glm(np.eye(4), y, "logistic", alpha=1)
    with pytest.raises(ValueError, match="'g' has a missing value in row 2"):
        aamd.solve_glm(pa.table({"g": y}), [1, 2, 3, 4])
    with pytest.raises((TypeError, ValueError), match=r"y\[[02]\] is"):
        aamd.solve_glm(np.eye(4), y, alpha=1)


def test_dictionaries_too_long_together_for_their_indices():
    codes = pa.array(np.arange(200) % 100, pa.int8())
    chunks = [
        pa.DictionaryArray.from_arrays(codes, [f"{c}{k:02}" for k in range(100)]) for c in "ab"
    ]
    fit = aamd.solve_glm(table := pa.table({"g": pa.chunked_array(chunks)}), Y)
    assert_allclose(
        fit.predict(table),
        pd.Series(Y).groupby(table["g"].to_pylist()).transform("mean"),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda x: pl.DataFrame({"x": pl.Series(x, dtype=pl.Int128)}),
        lambda x: pl.DataFrame({"x": pl.Series(x).cast(pl.Decimal(38, 3))}),
        lambda x: pa.table({"x": pa.array(map(Decimal, x), pa.decimal256(70, 3))}),
        lambda x: pa.table(
            {"x": pa.array(map(Decimal, x), getattr(pa, "decimal32", pa.decimal128)(8, 3))}
        ),
        lambda x: pa.table({"x": np.array(x, np.float16)}),
        lambda x: pa.table(pd.DataFrame({"x": x}, index=np.arange(400) ** 2)),
    ],
)
def test_numbers_of_any_width(make):
    table, expected = make(X["items"].tolist()), aamd.solve_glm(X[["items"]], Y)
    fit = aamd.solve_glm(table, Y)
    assert fit.names == ["x"]
    assert_allclose(fit.predict(table), expected.predict(X))
    assert_allclose(Ridge(0).fit(table, Y).coef_, expected.coef)


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 has no StringDType")
def test_numpys_strings():
    y = np.where(Y > 0, "yes", "no").astype(np.dtypes.StringDType())
    fit = aamd.solve_glm(X, y, "binomial")
    assert_array_equal(fit.x, aamd.solve_glm(X, Y > 0, "binomial").x)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("y,Price \n1,2", "Did you mean 'Price '"),
        ("y;price\n1;2", "'y;price': was its file read with the right separator"),
        ("Sales in March,\ny,price\n1,2", "Its columns are 'Sales in March', 'Unnamed: 1'"),
    ],
)
def test_a_missing_column_names_what_is_there(text, hint):
    table = pd.read_csv(io.StringIO(text))
    with pytest.raises(ValueError, match=hint):
        aamd.glm("y ~ log(price)", table)
    with pytest.raises(ValueError, match=hint):
        aamd.solve_glm(X[["price"]], Y).predict(table)

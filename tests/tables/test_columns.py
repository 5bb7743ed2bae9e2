"""Tables become the matrix that R would make, whichever library holds them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from aamd.linear_model import GLMRegressor
from tests.support.tables import KINDS, indicators, shop

X, T = shop()
Y = T + np.random.RandomState(1).standard_normal(len(T))
DESIGN, NAMES = indicators(X, drop=True)
EXACT = np.linalg.lstsq(np.c_[DESIGN, np.ones(len(Y))], Y, rcond=None)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_penalty_the_first_level_is_dropped(kind):
    result = aamd.solve_glm(KINDS[kind](X), Y)
    assert result.names == NAMES
    assert NAMES[5:8] == ["items", "size[medium]", "size[large]"]
    assert_allclose(result.x, EXACT, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_with_a_penalty_all_levels_stay(kind):
    design, names = indicators(X, drop=False)
    table = KINDS[kind](X)
    for fit, options, field in [
        (aamd.solve_glm, {"alpha": 0.1}, "coef"),
        (aamd.glm_path, {"n_alphas": 5, "l1_ratio": 0.5}, "coefs"),
        (aamd.glm_cv, {"n_alphas": 5, "l1_ratio": 0.5, "cv": 3}, "mean"),
    ]:
        ours, plain = fit(table, Y, **options), fit(design, Y, **options)
        assert getattr(ours, "path", ours).names == names
        assert_allclose(getattr(ours, field), getattr(plain, field), atol=1e-5)
        assert_allclose(ours.predict(table), plain.predict(design), atol=1e-5)
    estimator = GLMRegressor(alpha=0.1).fit(table, Y)
    assert estimator.result_.names == names
    assert estimator.feature_names_in_.tolist() == list(X)


def test_without_an_intercept_the_first_factor_stands_in_for_it():
    result = aamd.solve_glm(X, Y, fit_intercept=False)
    assert {"city[Accra]", "size[small]"} & set(result.names) == {"city[Accra]"}
    assert_allclose(result.predict(X), DESIGN @ EXACT[:-1] + EXACT[-1], atol=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.convert_dtypes(),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: pa.table(X).to_pandas(types_mapper=pd.ArrowDtype),
        lambda X: X.astype({"price": object, "city": object, "member": object, "items": "uint8"}),
        lambda X: X.assign(price=[Decimal(x) for x in X.price]),
        lambda X: X.astype({"price": "Sparse", "items": "Sparse", "member": "Sparse"}),
        lambda X: pa.table(X).to_batches()[0],
        lambda X: pa.concat_tables(
            [pa.table(X[:100]), pa.table(X[100:], schema=pa.table(X[:100]).schema)]
        ),
        lambda X: KINDS["polars"](X).with_columns(pl.col("city").cast(pl.Categorical)),
    ],
)
def test_other_dtypes_count_as_their_plain_forms(change):
    result = aamd.solve_glm(change(X), Y)
    assert result.names == NAMES
    assert_allclose(result.x, EXACT, atol=1e-10)


def test_names_and_categories_that_are_not_text():
    table = pd.DataFrame(
        {0: X.price, (1, 2): X["items"].astype("category"), 2.5: pd.cut(X.price, [0, 1, 99])}
    )
    result = aamd.solve_glm(table, Y)
    assert result.names == ["0", *(f"(1, 2)[{k}]" for k in range(2, 6)), "2.5[(1, 99]]"]
    assert_allclose(result.predict(table.astype({(1, 2): float})), result.predict(table))


def test_the_table_is_not_changed():
    table = X.copy()
    aamd.solve_glm(table, Y, covariance="model").predict(table)
    pd.testing.assert_frame_equal(table, X)


def test_one_entry_for_a_factor_serves_all_its_levels():
    design, names = indicators(X, drop=False)
    widths = [1, 5, 1, 3, 1]
    factors, upper = np.array([1, 0.2, np.inf, 3, 0]), np.array([0.1, 9, 9, 0.05, 9])
    common = {"alpha": 0.01, "l1_ratio": 0.9}
    spread = {"penalty_factor": factors.repeat(widths), "bounds": (None, upper.repeat(widths))}
    plain = aamd.solve_glm(design, Y, groups=np.arange(5).repeat(widths), **spread, **common)
    by_name = {name: factor for name, factor in zip(X, factors, strict=True) if factor != 1}
    for options in (
        spread | {"groups": list(X)},
        {"penalty_factor": factors, "bounds": (None, upper), "groups": "columns"},
        {"penalty_factor": by_name, "bounds": [(None, u) for u in upper], "groups": "columns"},
    ):
        assert_allclose(aamd.solve_glm(X, Y, **options, **common).x, plain.x, atol=1e-6)
    result = aamd.solve_glm(X, Y, alpha=0.1, penalty_factor={"city[Lima]": np.inf})
    assert np.flatnonzero(result.coef == 0).tolist() == [names.index("city[Lima]")]
    with pytest.raises(ValueError, match="5 columns, or for each of its 11 coefficients"):
        aamd.solve_glm(X, Y, alpha=1, penalty_factor=[1, 2])
    with pytest.raises(ValueError, match="names 'town'"):
        aamd.solve_glm(X, Y, alpha=1, penalty_factor={"town": 0})


LABELS = {
    "list": list,
    "array": np.array,
    "pandas": pd.Series,
    "categorical": lambda y: pd.Categorical(y, sorted(set(y), reverse=True)),
    "frame": pd.DataFrame,
    "polars": lambda y: pl.Series(list(y)),
    "arrow": pa.array,
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize(
    "labels", [["no", "yes"], [1, 2], [-1, 0], [-1, 1], [False, True], [2.5, 7.0]]
)
def test_any_two_labels(kind, labels):
    y = LABELS[kind]([labels[int(value > 0)] for value in Y])
    result = aamd.solve_glm(X, y, "binomial")
    sign = -1 if kind == "categorical" else 1  # Its categories are in reverse.
    assert result.classes.tolist() == labels[::sign]
    assert_allclose(sign * result.x, aamd.solve_glm(DESIGN, Y > 0, "logistic").x, atol=2e-5)


@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3], [-4, 0, 10**7]])
def test_any_classes(labels):
    codes = np.digitize(Y, [-0.5, 0.5])
    result = aamd.solve_glm(X, np.array(labels)[codes], "multinomial")
    assert_array_equal(result.classes, labels)
    assert_allclose(result.x, aamd.solve_glm(DESIGN, codes, "multinomial").x, atol=2e-5)


@pytest.mark.parametrize(
    ("y", "family", "words"),
    [
        (["a", "b", "c", "a"], "logistic", "two labels.*'a', 'b', 'c'"),
        (["a", "b", None, "a"], "logistic", "y has a missing value in row 2"),
        (["a", np.nan, "b", "a"], "multinomial", "y has a missing value in row 1"),
        (["a"] * 4, "logistic", "only one class"),
        ([0.5, 1.5, 2, 1], "multinomial", r"class labels.*y\[0\] is 0.5"),
    ],
)
def test_labels_that_do_not_suit(y, family, words):
    with pytest.raises(ValueError, match=words):
        aamd.solve_glm(np.eye(4), y, family, alpha=1)


def test_tables_with_nothing_to_fit():
    with pytest.raises(ValueError, match="factor with one level"):
        aamd.solve_glm(pd.DataFrame({"city": ["Oslo"] * 3}), [1, 2, 3])
    with pytest.raises(TypeError, match=r"X must be an array of numbers, not a dict$"):
        aamd.solve_glm({"price": [1, 2, 4]}, [1, 2, 3])


def test_many_levels_take_little_memory(run_python):
    megabytes = run_python(
        """
        import resource, numpy as np, pandas as pd, aamd
        rng = np.random.default_rng(0)
        codes = rng.integers(20_000, size=200_000)
        X = pd.DataFrame({"shop": pd.Categorical(codes), "x": rng.random(codes.size)})
        y = rng.random(codes.size) + codes % 7
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        result = aamd.solve_glm(X, y)
        assert result.success and abs(result.predict(X) - y).max() < 1.2
        print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) // 1024)
        """
    )
    assert int(megabytes) < 400  # Dense indicators would take 32,000.

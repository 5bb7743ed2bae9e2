"""Rows stay paired after operations that order them differently in each run, or are refused."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.dask.test_fits import STREAM, N, dask, dd, pd

models = pytest.importorskip("aamd.linear_model")

NAMES = ["a", "b"]
REORDERINGS = {
    "shuffle": lambda table: table.shuffle("key", npartitions=2),
    "sort": lambda table: table.sort_values("key"),
    "set_index": lambda table: table.set_index("key"),
    "merge": lambda table: table.merge(
        dd.from_pandas(pd.DataFrame({"key": range(7), "spare": 0}), 3), on="key", broadcast=False
    ),
}


def exact_table():
    """y is a - 2b wherever w is not zero, and the label is the sign of a."""
    rng = np.random.default_rng(0)
    a, b, w = rng.choice([-3.0, -2, 2, 3], N), rng.standard_normal(N), rng.integers(0, 3, N)
    table = pd.DataFrame({"a": a, "b": b, "w": w, "y": np.where(w > 0, a - 2 * b, 50)})
    table = table.assign(label=np.where(a > 0, "up", "down"), count=np.exp(a), z=a + b)
    return dd.from_pandas(table.assign(key=np.arange(N) % 7, id=rng.permutation(N)), 3)


@pytest.mark.parametrize(
    ("name", "config"), [*((name, {}) for name in REORDERINGS), ("shuffle", STREAM)], ids=str
)
def test_a_fit_and_its_score(name, config):
    table = REORDERINGS[name](exact_table())
    X, y, w = table[NAMES], table["y"], table["w"]
    with dask.config.set(config):
        model = models.Lasso(0).fit(X, y, w)
        assert model.score(X, y, w) == pytest.approx(1, abs=1e-6)
    assert_allclose(model.coef_, [1, -2], atol=1e-3)


def test_labels_and_class_weights():
    table = REORDERINGS["shuffle"](exact_table())
    X, y, w, whole = table[NAMES], table["label"], table["w"], table.compute()
    model = models.LogisticRegression(class_weight="balanced")
    expected = model.fit(whole[NAMES], whole["label"], whole["w"]).coef_
    assert_allclose(model.fit(X, y, w).coef_, expected, atol=1e-3)
    assert model.score(X, y, w) == 1


def test_offsets_targets_and_other_scores():
    table = REORDERINGS["shuffle"](exact_table())
    X, whole = table[NAMES], table.compute()
    model = models.Lasso(0).fit(X, table[["y", "z"]], table["w"])
    assert_allclose(model.coef_, [[1, -2], [1, 1]], atol=1e-3)
    assert model.score(X, table[["y", "z"]], table["w"]) == pytest.approx(1, abs=1e-6)
    offset = models.Lasso(0).fit(whole[NAMES], whole["b"]).predict(X)
    assert_allclose(aamd.solve_glm(X, table["z"], offset=offset).coef, [1, 0], atol=1e-3)
    counts = models.PoissonRegressor(alpha=0).fit(whole[NAMES], whole["count"])
    assert counts.score(X, table["count"]) == pytest.approx(1, abs=1e-6)
    model = models.LogisticRegressionCV(Cs=[1], cv=2, scoring="neg_log_loss")
    expected = model.fit(whole[NAMES], whole["label"]).score(whole[NAMES], whole["label"], whole.w)
    assert model.score(X, table["label"], table["w"]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="callable scorer"):
        model.set_params(scoring=lambda *_: 0.0).score(X, table["label"])


APART = {
    "arrays": lambda t: (t[NAMES].values, t["z"].values),
    "X in memory": lambda t: (t[NAMES].compute(), t["z"]),
    "y in memory": lambda t: (t[NAMES], t["z"].compute()),
    "weights in memory": lambda t: (t[NAMES], t["z"], t["w"].compute()),
    "y persisted": lambda t: (t[NAMES], t["z"].persist()),
}


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("form", APART)
def test_rows_from_different_runs_are_refused(form):
    arguments = APART[form](REORDERINGS["sort"](exact_table().eval("z = a")))
    model = models.Lasso().fit(pd.DataFrame(np.eye(2), columns=NAMES), [0, 1])
    for call in model.score, model.fit, models.LogisticRegression().fit:
        with pytest.raises(ValueError, match=r"cannot be paired.*persist"):
            call(*arguments)


@pytest.mark.parametrize("form", ["arrays", "X in memory"])
def test_an_order_without_ties_is_the_same_in_every_run(form):
    arguments = APART[form](exact_table().sort_values("id"))
    assert_allclose(models.Lasso(0).fit(*arguments).coef_, [1, 1], atol=1e-3)


def test_companions_of_an_X_in_memory():
    table = REORDERINGS["shuffle"](exact_table())
    whole = table.compute()
    with pytest.raises(ValueError, match="rows of offset cannot be paired"):
        aamd.solve_glm(whole[NAMES], whole["z"], offset=table["b"])
    with pytest.raises(ValueError, match="rows of groups cannot be paired"):
        models.LassoCV().fit(whole[NAMES], whole["z"], groups=table["id"])


def test_what_needs_no_order():
    table = REORDERINGS["shuffle"](exact_table())
    assert_allclose(models.Lasso(0).fit(table[NAMES], table["z"], 2.0).coef_, [1, 1], atol=1e-3)
    array = table[[*NAMES, "z"]].values
    assert_allclose(aamd.solve_glm(array[:, :2], array[:, 2]).coef, [1, 1], atol=1e-3)
    kept = table.persist()
    assert_allclose(aamd.solve_glm(kept[NAMES].compute(), kept["z"]).coef, [1, 1], atol=1e-3)
    plain = exact_table()
    result = aamd.solve_glm(plain[NAMES], plain["z"] - table["z"].mean())
    assert_allclose(result.coef, [1, 1], atol=1e-3)


def test_an_index_in_another_order_is_refused():
    table = exact_table()
    y = table["z"].map_partitions(lambda block: block.iloc[::-1])
    with pytest.raises(ValueError, match="in another order"):
        aamd.solve_glm(table[NAMES].persist(), y.persist())


def test_streamed_blocks_that_change_are_refused():
    reads = itertools.count(1)
    table = exact_table().map_partitions(lambda block: block.iloc[next(reads) :])
    with dask.config.set(STREAM), pytest.raises(ValueError, match="same each time"):
        aamd.solve_glm(table[NAMES], table["z"])

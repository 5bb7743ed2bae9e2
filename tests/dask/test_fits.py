"""Dask inputs on the local scheduler, against the same data in memory."""

import itertools
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from bench import datasets

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")
sp = pytest.importorskip("scipy.sparse")

N, D = 240, 6
STREAM = {"aamd.cache-fraction": 0}


def problem(family="logistic"):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N, D)) * (rng.random((N, D)) < 0.6)
    t = X @ np.array([1, -0.5, 0.3, 0, 0, 0.2])
    y = {
        "gaussian": t + rng.standard_normal(N),
        "huber": t + rng.standard_t(2, N),
        "logistic": t + rng.logistic(size=N) > 0,
        "multinomial": np.digitize(t + rng.logistic(size=N), [-1, 1]),
        "poisson": rng.poisson(np.exp(t)),
        "gamma": rng.gamma(2, np.exp(t)),
    }[family]
    return X, y.astype(float)


def rows(array, chunks=50):
    return da.from_array(array, (chunks, -1)[: array.ndim])


def unknown(array):
    """The same rows, in blocks of which Dask does not know the sizes."""
    return array[da.ones(array.shape[0], dtype=bool, chunks=array.chunks[:1])]


def frame(X, partitions=3):
    return dd.from_pandas(pd.DataFrame(X).rename(columns=str), partitions)


def assert_same_fit(result, expected):
    assert result.success
    assert result.x.shape == expected.x.shape
    assert (result.gap is None) == (expected.gap is None)
    slack = 1e-8 if result.gap is None else result.gap + expected.gap + 1e-12
    assert result.fun == pytest.approx(expected.fun, rel=1e-13, abs=slack)
    assert_allclose(result.x, expected.x, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("penalty", [(0, 0), (0.01, 0), (0.02, 1), (0.02, 0.5)])
@pytest.mark.parametrize(
    "family", ["gaussian", "huber", "logistic", "multinomial", "poisson", "gamma"]
)
def test_families_and_penalties(family, penalty):
    X, y = problem(family)
    options = {"alpha": penalty[0], "l1_ratio": penalty[1], "huber_delta": 1}
    result = aamd.solve_glm(rows(X), rows(y), family, **options)
    assert_same_fit(result, aamd.solve_glm(X, y, family, **options))


@pytest.mark.parametrize("method", ["auto", "aamd", "aamd0"])
def test_paper_problems(method):
    X, y = problem()
    for solve, strength in (aamd.solve_logistic, 0.1), (aamd.solve_lasso, 5.0):
        result = solve(rows(X, 120), rows(y, 120), strength, method=method)
        assert_same_fit(result, solve(X, y, strength, method=method))


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_path(family):
    X, y = problem(family)
    path = aamd.glm_path(rows(X), rows(y), family, n_alphas=6)
    expected = aamd.glm_path(X, y, family, n_alphas=6)
    assert_allclose(path.alphas, expected.alphas)
    assert_allclose(path.coefs, expected.coefs, atol=1e-3)


@pytest.mark.parametrize(("family", "width"), [("poisson", ()), ("multinomial", (3,))])
def test_weights_offsets_and_bounds(family, width):
    X, y = problem(family)
    rng = np.random.default_rng(1)
    weights, offset = rng.integers(0, 3, N), rng.random((N, *width))
    weights[50:100] = 0  # a whole block
    options = {
        "alpha": 0.01,
        "l1_ratio": 0.5,
        "bounds": (-0.2, None),
        "penalty_factor": np.arange(D) + 1,
    }
    expected = aamd.solve_glm(X, y, family, sample_weight=weights, offset=offset, **options)
    for w, o in (
        (rows(weights, 70), da.from_array(offset, (33, 2)[: offset.ndim])),
        (weights, offset),
    ):
        result = aamd.solve_glm(rows(X), rows(y), family, sample_weight=w, offset=o, **options)
        assert_same_fit(result, expected)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "multinomial"])
def test_groups_on_standardized_columns(family):
    X, y = problem(family)
    X = X * np.geomspace(1e-3, 1e3, D) + 1e4 * (np.arange(D) == 2)
    options = {"l1_ratio": 0.9, "groups": np.arange(D) // 2, "standardize": True}
    expected = aamd.solve_glm(X, y, family, alpha=0.02, **options)
    result = aamd.solve_glm(rows(X), rows(y), family, alpha=0.02, **options)
    assert result.fun == pytest.approx(expected.fun, abs=result.gap + expected.gap + 1e-12)
    path = aamd.glm_path(rows(X), rows(y), family, n_alphas=3, eps=0.1, **options)
    expected = aamd.glm_path(X, y, family, n_alphas=3, eps=0.1, **options)
    assert_allclose(path.coefs, expected.coefs, rtol=1e-3, atol=1e-9)


def test_a_separating_column_is_named():
    X, y = problem("poisson")
    rare = np.arange(N) % 40 == 0
    result = aamd.solve_glm(rows(np.c_[X, rare]), rows(y * ~rare), "poisson")
    assert result.separating == (D,)


def pydata(X, chunks):
    return da.from_array(X, chunks).map_blocks(pytest.importorskip("sparse").COO)


FORMS = {
    "one block": lambda X, y: (rows(X, N), rows(y, N)),
    "three levels": lambda X, y: (rows(X, 3), rows(y, 3)),
    "single rows": lambda X, y: (rows(X, (1, 238, 1)), rows(y, 7)),
    "cut differently": lambda X, y: (rows(X), rows(y, 77)),
    "empty blocks": lambda X, y: (rows(X, (0, 100, 0, 140, 0)), rows(y, (30, 0, 0, 210, 0))),
    "chunked columns": lambda X, y: (da.from_array(X, (50, 4)), rows(y)),
    "unknown rows": lambda X, y: (unknown(da.from_array(X, (50, 4))), unknown(rows(y, 90))),
    "unknown columns": lambda X, y: (rows(X)[:, da.ones(D, dtype=bool)], rows(y)),
    "fortran": lambda X, y: (rows(X).map_blocks(np.asfortranarray), rows(y)),
    "big-endian": lambda X, y: (rows(X.astype(">f8")), rows(y.astype(">i4"))),
    "objects": lambda X, y: (rows(X).astype(object), rows(y.astype(bool))),
    "y as a column": lambda X, y: (rows(X), rows(y[:, None], 77)),
    "y as a frame": lambda X, y: (rows(X), frame(y)),
    "y in NumPy": lambda X, y: (rows(X), y),
    "y as a list": lambda X, y: (unknown(rows(X)), y.tolist()),
    "y in pandas": lambda X, y: (frame(X), pd.Series(y, index=np.arange(N) + 5)),
    "X in NumPy": lambda X, y: (X, frame(y)["0"]),
    "frames": lambda X, y: (frame(X), frame(y, 7)["0"]),
    "nullable": lambda X, y: (frame(X).astype({"1": "Float64"}), frame(y)["0"].astype("boolean")),
    "frame values": lambda X, y: (frame(X).values, frame(y, 2)["0"].values),
    "csr": lambda X, y: (rows(X).map_blocks(sp.csr_matrix), rows(y)),
    "csc columns": lambda X, y: (da.from_array(X, (50, 4)).map_blocks(sp.csc_array), rows(y)),
    "coo": lambda X, y: (rows(X, (0, 100, 140)).map_blocks(sp.coo_matrix), rows(y)),
    "pydata": lambda X, y: (pydata(X, (50, -1)), rows(y)),
    "pydata columns": lambda X, y: (pydata(X, (50, 4)), rows(y)),
}


@pytest.mark.parametrize("config", [{}, STREAM], ids=["cached", "streamed"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_input(form, config):
    X, y = problem()
    with dask.config.set(config):
        result = aamd.solve_glm(*FORMS[form](X, y), "logistic", alpha=0.01)
    assert_same_fit(result, aamd.solve_glm(X, y, "logistic", alpha=0.01))


def test_float32_sums_in_double():
    X, y = problem()
    X = X.astype(np.float32)
    result = aamd.solve_glm(rows(X), y, "logistic", alpha=0.01, tol=1e-10)
    assert_same_fit(result, aamd.solve_glm(X.astype(float), y, "logistic", alpha=0.01, tol=1e-10))


def test_wide_sparse_blocks_stay_sparse():
    """Dense, each block would take 16 GB."""
    rng = np.random.default_rng(0)
    n, d = 40_000, 100_000
    X = sp.csr_array((np.ones(n), rng.integers(0, 50, n) * 2000, np.arange(n + 1)), (n, d))
    y = X @ rng.standard_normal(d)
    halves = {("halves", 0, 0): X[: n // 2], ("halves", 1, 0): X[n // 2 :]}
    lazy = da.Array(halves, "halves", ((n // 2, n // 2), (d,)), meta=sp.csr_array((0, 0)))
    result = aamd.solve_glm(lazy, y, alpha=0.01, l1_ratio=1)
    assert_same_fit(result, aamd.solve_glm(X, y, alpha=0.01, l1_ratio=1))


def test_blocks_that_hold_one_class_each():
    X, y = problem("multinomial")
    order = np.argsort(y)
    result = aamd.solve_glm(rows(X[order], 20), y[order], "multinomial", alpha=0.01)
    assert_same_fit(result, aamd.solve_glm(X, y, "multinomial", alpha=0.01))


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson"])
def test_awkward_columns(family, l1_ratio):
    X, y = problem(family)
    X = np.column_stack([X[:, 0] + 1e9, X[:, 1] * 1e6, X[:, 2:], np.zeros(N), np.ones(N)])
    result = aamd.solve_glm(rows(X), y, family, alpha=0.01, l1_ratio=l1_ratio)
    expected = aamd.solve_glm(X, y, family, alpha=0.01, l1_ratio=l1_ratio)
    assert result.success
    assert result.fun == pytest.approx(expected.fun, abs=1e-7)
    assert_allclose(result.coef, expected.coef, atol=1e-3)
    assert result.coef[-2] == 0


def test_separable_classes():
    X, y = np.array([[-2.0], [-1], [1], [2]]), np.array([0, 0, 1, 1])
    with pytest.warns(aamd.ConvergenceWarning, match="penalty"):
        assert aamd.solve_glm(rows(X, 1), rows(y, 3), "logistic").status == "unbounded"


def test_shuffled_frame_keeps_its_rows_together():
    X, y = problem()
    table = frame(np.column_stack([X, y]), 8).shuffle("0", npartitions=3)
    with dask.config.set(STREAM):
        result = aamd.solve_glm(table.drop(columns="6"), table["6"], "logistic", alpha=0.01)
    assert_same_fit(result, aamd.solve_glm(X, y, "logistic", alpha=0.01))


def test_filtered_parquet_with_an_empty_partition(tmp_path):
    X, y = problem()
    frame(np.column_stack([X, y, np.arange(N)]), 4).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    table = table[table["7"] >= 70]
    result = aamd.solve_glm(table[list("012345")], table["6"], "logistic", alpha=0.01)
    assert_same_fit(result, aamd.solve_glm(X[70:], y[70:], "logistic", alpha=0.01))


def test_bits_do_not_depend_on_the_schedule():
    X, y = problem()
    fits = []
    for config in {}, STREAM, {"scheduler": "synchronous"}, {"num_workers": 5}:
        with dask.config.set(config):
            fits.append(aamd.solve_glm(rows(X, 10), y, "logistic", alpha=0.01).x)
    for x in fits[1:]:
        assert_array_equal(x, fits[0])


class Reader:
    """Makes blocks on demand, and watches how many are alive."""

    def __init__(self, X):
        self.X, self.reads, self.peak, self.alive = X, 0, 0, []
        self.lock = threading.Lock()

    def __call__(self, start):
        block = self.X[start : start + 6].copy()
        with self.lock:
            self.alive = [ref for ref in self.alive if ref() is not None] + [weakref.ref(block)]
            self.reads, self.peak = self.reads + 1, max(self.peak, len(self.alive))
        return block

    def array(self):
        blocks = [dask.delayed(self)(start) for start in range(0, N, 6)]
        return da.concatenate([da.from_delayed(block, (6, D), float) for block in blocks])


def test_data_that_fits_is_read_once_and_then_freed():
    X, y = problem()
    reader = Reader(X)
    aamd.solve_glm(reader.array(), y, "logistic", alpha=0.01)
    assert reader.reads == N // 6
    assert not any(ref() is not None for ref in reader.alive)


def test_other_data_is_held_a_few_blocks_at_a_time():
    X, y = problem()
    reader = Reader(X)
    with dask.config.set(STREAM, num_workers=2):
        aamd.solve_glm(reader.array(), rows(y, 77), "logistic", alpha=0.01)
    assert reader.reads > N // 6
    assert reader.peak <= 6


def test_raw_adult_takes_few_rounds():
    try:
        X, y = datasets.adult_one_hot(scaled=False)
    except datasets.MissingDataError as reason:
        pytest.skip(str(reason))
    rounds = itertools.count()

    def counting(graph, keys):
        next(rounds)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=counting):
        result = aamd.solve_glm(rows(X, 4000), rows(y, 4000), "logistic", alpha=1 / len(y))
    assert next(rounds) <= 30
    assert_same_fit(result, aamd.solve_glm(X, y, "logistic", alpha=1 / len(y)))


@pytest.mark.parametrize("form", ["cut differently", "unknown rows", "frames", "csr"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("X", np.nan),
        ("X", np.inf),
        ("y", np.nan),
        ("y", 2),
        ("sample_weight", -1),
        ("offset", np.inf),
    ],
)
def test_bad_values_get_the_usual_message(name, value, form):
    X, y = problem()
    arguments = {"X": X, "y": y, "sample_weight": np.ones(N), "offset": np.zeros(N)}
    for row in 130, 235:
        arguments[name][(row, 4) if name == "X" else row] = value
    with pytest.raises(ValueError, match=rf"{name}\[130") as usual:
        aamd.solve_glm(**arguments, family="logistic")
    arguments["X"], arguments["y"] = FORMS[form](X, y)
    with pytest.raises(ValueError) as lazy:
        aamd.solve_glm(**arguments, family="logistic")
    named = ": column '4' has a missing or infinite value in row 130"
    assert str(lazy.value) == str(usual.value) + named * (name == "X" and form == "frames")


def masked(X):
    X = np.ma.array(X)
    X[130, 5] = np.ma.masked
    return da.from_array(X, (50, 4), asarray=False)


def ragged(X):
    blocks = [dask.delayed(X[:120]), dask.delayed(X[120:, 1:])]
    return da.concatenate([da.from_delayed(block, (120, D), float) for block in blocks])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda X, y: (rows(X), rows(y[1:])), ValueError, "y has 239 entries, but X has 240 rows"),
        (lambda X, y: (frame(X[1:]), y), ValueError, "y has 240 entries, but X has 239 rows"),
        (lambda X, y: (rows(X[:0]), y[:0]), ValueError, "X is empty"),
        (lambda X, y: (rows(X)[:, :0], y), ValueError, "X is empty"),
        (lambda X, y: (rows(X)[rows(y) > 1], y[:0]), ValueError, "X is empty"),
        (lambda X, y: (rows(y), y), ValueError, "X must be two-dimensional"),
        (lambda X, y: (frame(X)["0"], y), ValueError, "X must be two-dimensional"),
        (lambda X, y: (rows(X), rows(X)), ValueError, "y must be one-dimensional"),
        (lambda X, y: (rows(X), rows(y).sum()), ValueError, "y must be one-dimensional"),
        (lambda X, y: (rows(X), 1.0), ValueError, "y must be one-dimensional"),
        (lambda X, y: (rows(X), None), TypeError, "y must hold real numbers"),
        (lambda X, y: (rows(X), [[1]] * 239 + [[]]), ValueError, "y must be a rectangular"),
        (lambda X, y: (rows(X), np.ones(N)), ValueError, "only one class"),
        (lambda X, y: (rows(X), np.repeat([-1, 0, 1], 80)), ValueError, "two labels.* -1, 0, 1"),
        (lambda X, y: (rows(X + 1j), y), TypeError, "X must hold real numbers"),
        (lambda X, y: (frame(X).assign(text="1,5"), y), ValueError, "'text' looks like numbers"),
        (lambda X, y: (masked(X), y), ValueError, r"X\[30, 5\] is masked .* starts at row 100"),
        (lambda X, y: (ragged(X), y), ValueError, "X has 6 columns, but a block"),
    ],
)
def test_bad_shapes_and_types(make, error, message):
    with pytest.raises(error, match=message):
        aamd.solve_glm(*make(*problem()), "logistic")


def test_an_offset_without_columns():
    X, y = problem()
    with pytest.raises(ValueError, match="offset must have an entry for each row"):
        aamd.solve_glm(rows(X), y, offset=np.ones((N, 0)))


def test_an_error_in_the_users_graph_is_theirs():
    def unreadable(block):
        raise OSError("no such file")

    X, y = problem()
    with pytest.raises(OSError, match="no such file"):
        aamd.solve_glm(rows(X).map_blocks(unreadable, meta=X[:0]), y)


def test_numpy_input_does_not_import_dask():
    code = "import sys, aamd; aamd.solve_glm([[0], [1]], [0, 1]); assert 'dask' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)

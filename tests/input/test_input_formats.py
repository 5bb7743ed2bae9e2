"""The same numbers in any container give the same answer, and the container is left alone."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import sparse

import aamd
from tests.support.checks import ENTRY_POINTS, answer, solve_and_check
from tests.support.problems import FAMILIES, LAYOUTS, small

pd = pytest.importorskip("pandas")

PROBLEM = small("logistic")
X, y = np.abs(PROBLEM.X).round(), PROBLEM.y


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    shifted = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    shifted[...] = array
    return shifted


def record_field(array):
    """Rows that are contiguous, but an odd number of bytes apart."""
    records = np.zeros(len(array), [("values", float, array.shape[1:]), ("tag", "u1")])
    records["values"] = array
    return records["values"]


def as_np_matrix(array):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        return np.matrix(array.reshape(len(array), -1))


def untidy(kind):
    """Every entry, zeros too, stored in two parts and in descending order."""

    def convert(X):
        lines = X.T if kind is sparse.csc_matrix else X
        count, length = lines.shape
        values = np.hstack([lines[:, ::-1] + 3, np.full(lines.shape, -3)]).ravel()
        indices = np.tile(np.arange(length)[::-1], 2 * count)
        return kind((values, indices, 2 * length * np.arange(count + 1)), shape=X.shape)

    return convert


def spare_capacity(X):
    matrix = sparse.csr_matrix(X)
    matrix.data, matrix.indices = np.append(matrix.data, np.nan), np.append(matrix.indices, 99)
    return matrix


ARRAYS = {
    "list": np.ndarray.tolist,
    **{name: lambda a, name=name: a.astype(name) for name in ("i8", "u1", "f2", "f4", "g", "O")},
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian float32": lambda a: a.astype(">f4"),
    "every other row": lambda a: np.repeat(a, 2, axis=0)[::2],
    "every other entry": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "rows reversed": lambda a: a[::-1].copy()[::-1],
    "entries reversed": lambda a: a[..., ::-1].copy()[..., ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "record field": record_field,
    "np.matrix": as_np_matrix,
    "nothing masked": np.ma.masked_invalid,
    "DataFrame": pd.DataFrame,
    "nullable": lambda a: pd.DataFrame(a).astype("Int64"),
}
MATRICES = {
    **ARRAYS,
    **LAYOUTS,
    "block of a Fortran array": lambda X: np.asfortranarray(np.pad(X, 1))[1:-1, 1:-1],
    "mixed frame": lambda X: pd.DataFrame(X).astype({0: "Float32", 1: "int8", 2: "UInt8"}),
    "frame with a column named sparse": lambda X: pd.DataFrame(X).rename(columns={0: "sparse"}),
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "frame with one sparse column": lambda X: pd.DataFrame(X).astype({2: pd.SparseDtype(int, 0)}),
    "frame sparse in ones": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 1)),
    **{name: getattr(sparse, name) for name in ("coo_matrix", "coo_array", "lil_matrix")},
    **{name: getattr(sparse, name) for name in ("dok_array", "bsr_matrix")},
    "integer csr": lambda X: sparse.csr_matrix(X.astype(int)),
    "float32 csc": lambda X: sparse.csc_matrix(X.astype("f4")),
    "untidy csr": untidy(sparse.csr_matrix),
    "untidy csc": untidy(sparse.csc_matrix),
    "untidy coo": lambda X: untidy(sparse.csr_matrix)(X).tocoo(),
    "spare capacity": spare_capacity,
}
VECTORS = ARRAYS | {
    "bool": lambda y: y > 0,
    "column": lambda y: y[:, None],
    "tuple": tuple,
    "Series": lambda y: pd.Series(y, index=np.arange(len(y))[::-1]),
    "nullable bool": lambda y: pd.Series(y > 0, dtype="boolean"),
    "categorical": lambda y: pd.Series(y, dtype="category"),
}


def assert_same_answers(X, y, clean_X, clean_y):
    for entry in ENTRY_POINTS:
        found, expected = answer(entry, X, y, tol=1e-12), answer(entry, clean_X, clean_y, tol=1e-12)
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=entry)


def snapshot(value):
    if sparse.issparse(value) and value.format in ("csr", "csc"):
        return value.data.tobytes(), value.indices.tobytes(), value.indptr.tobytes()
    return pickle.dumps(value.data if sparse.issparse(value) and value.format == "coo" else None)


@pytest.mark.parametrize("name", MATRICES)
def test_matrices(name):
    matrix = MATRICES[name](X.copy())
    before = snapshot(matrix)
    assert_same_answers(matrix, y, X, y)
    assert snapshot(matrix) == before


@pytest.mark.parametrize("name", VECTORS)
def test_vectors(name):
    convert = VECTORS[name]
    assert_same_answers(X, convert(y), X, y)
    vectors = {"sample_weight": 1.0 * (X[:, 0] < 2), "offset": y[::-1], "penalty_factor": y[:6]}
    converted = {key: convert(vector) for key, vector in vectors.items()}
    solve_and_check(small("poisson", **vectors), **converted)


def test_boolean_and_broadcast_matrices():
    assert_same_answers(X > 0, y, 1.0 * (X > 0), y)
    assert_same_answers(sparse.csr_matrix(X > 0), y, 1.0 * (X > 0), y)
    same_rows = np.broadcast_to(X[0], X.shape)
    assert aamd.solve_lasso(same_rows, y, 1).fun == pytest.approx(
        aamd.solve_lasso(same_rows.copy(), y, 1).fun, rel=1e-8
    )


def mostly_sparse(rows, columns):
    """Indicators beside a dense column, as a DataFrame and as a matrix; and a target."""
    rng = np.random.default_rng(0)
    levels, dense = np.arange(rows) % columns, rng.standard_normal(rows)
    frame = pd.get_dummies(levels, prefix="is", sparse=True)
    frame.insert(1, "dense", dense)
    indicators = sparse.csc_matrix((np.ones(rows), (np.arange(rows), levels)))
    matrix = sparse.hstack([indicators[:, :1], dense[:, None], indicators[:, 1:]])
    return frame, matrix, dense + 100.0 * (levels == 7)


def test_a_mostly_sparse_frame_stays_sparse():
    from aamd.linear_model import Lasso

    frame, matrix, target = mostly_sparse(6000, 1500)
    expected = aamd.solve_glm(matrix, target, alpha=0.01, l1_ratio=1)
    tracemalloc.start()
    try:
        result = aamd.solve_glm(frame, target, alpha=0.01, l1_ratio=1)
        predicted = Lasso(0.01).fit(frame, target).predict(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < frame.size  # An eighth of the dense form.
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)
    np.testing.assert_allclose(predicted, matrix @ expected.coef + expected.intercept, atol=1e-6)


def test_bad_cells_of_a_mostly_sparse_frame():
    frame, _, target = mostly_sparse(60, 20)
    with pytest.raises(ValueError, match=r"X\[3, 1\]"):
        aamd.solve_glm(frame.assign(dense=frame["dense"].where(frame.index != 3)), target)
    with pytest.raises(TypeError, match=r"A\[:, 1\].*'a'"):
        aamd.solve_lasso(frame.assign(dense="a"), target, 1)


def test_an_object_array_of_numbers_is_converted_in_one_call(monkeypatch):
    monkeypatch.delattr(np, "ndenumerate")
    objects = X.astype(object)
    objects[0, :3] = int(X[0, 0]), np.float32(X[0, 1]), np.uint8(X[0, 2])
    assert_same_answers(objects, y, X, y)


@pytest.mark.parametrize(
    "cell", ["1.5", b"1", np.str_("2"), 1j, np.complex64(1), [1.0], np.ones(2)]
)
def test_an_object_array_is_not_read_as_loosely_as_numpy_would(cell):
    objects = X.astype(object)
    objects[4, 2] = cell
    with pytest.raises(TypeError, match=r"X\[4, 2\]"):
        aamd.solve_glm(objects, y)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_read_only_memory_maps(tmp_path, order, dtype):
    """A write to these would be a segmentation fault."""
    for name, array in ("X", X.astype(dtype, order=order)), ("y", y):
        np.save(tmp_path / name, array)
    assert_same_answers(*(np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "Xy"), X, y)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["none", "l1"])
@pytest.mark.parametrize("name", ["untidy csr", "untidy csc"])
def test_duplicate_entries_are_summed_in_every_model(family, penalty, name):
    problem = small(family, penalty, extras=True, X=X)
    solve_and_check(problem, X=MATRICES[name](X))


@pytest.mark.parametrize("family", FAMILIES)
def test_no_argument_is_changed(family):
    extras = {"penalty_factor": np.arange(6.0), "bounds": (np.full(6, -1.0), np.ones(6))}
    problem = small(family, "elastic", extras=True, **extras)
    problem.X[:, 0] += 1e4
    arguments = problem.arguments(x0=np.full(7 * problem.classes, 2.0))
    before = pickle.dumps(arguments)
    aamd.solve_glm(**arguments)
    assert pickle.dumps(arguments) == before


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_a_few_entries_of_a_wide_sparse_row(dtype):
    rng = np.random.default_rng(0)
    X = sparse.random(60, 3000, 0.02, "csr", random_state=0)
    model = aamd.linear_model.LogisticRegression().fit(X, rng.integers(3, size=60))
    # Out of order, repeated, and with an empty row.
    rows = sparse.csr_matrix(
        (np.arange(1, 5, dtype=dtype), [900, 7, 900, 7], [0, 3, 3, 4]), (3, 3000)
    )
    expected = rows.toarray() @ model.coef_.T + model.intercept_
    np.testing.assert_allclose(model.decision_function(rows), expected)
    np.testing.assert_allclose(model.sparsify().decision_function(rows), expected)
    with pytest.raises(ValueError, match=r"X\[0, 900\]"):
        model.predict(sparse.csr_matrix(([np.nan], [900], [0, 1]), (1, 3000)))

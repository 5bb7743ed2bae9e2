"""Bad data is refused with the argument's name, and the first bad position."""

import numpy as np
import pytest
from scipy import sparse

import aamd
from tests.support.checks import ENTRY_POINTS, argument_names
from tests.support.functions import bowl
from tests.support.problems import LAYOUTS, small

every_entry = pytest.mark.parametrize("entry", ENTRY_POINTS)
PROBLEM = small("logistic")
X, y = PROBLEM.X, PROBLEM.y


def spoil(array, value, *places):
    array = array.astype(object if value is None or isinstance(value, str) else float)
    for place in places:
        array[place] = value
    return array


def refused(entry, X, y, error, message):
    """In `message`, {X} and {y} stand for the entry point's own names."""
    names = dict(zip("Xy", argument_names(entry), strict=True))
    with pytest.raises(error, match=message.format(**names)):
        ENTRY_POINTS[entry](X, y)


@every_entry
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_entries_that_are_not_finite(entry, value):
    for convert in LAYOUTS.values():
        for dtype in "f4", "f8":
            matrix = convert(spoil(X, value, (7, 2), (41, 5)).astype(dtype))
            refused(entry, matrix, y, ValueError, r"{X}\[7, 2\]")
    refused(entry, X, spoil(y, value, 7, 41), ValueError, r"{y}\[7\]")


@every_entry
def test_missing_entries(entry):
    pd = pytest.importorskip("pandas")
    for form in np.ma.masked_invalid, lambda array: pd.DataFrame(array).convert_dtypes():
        refused(entry, form(spoil(X, np.nan, (7, 2))), y, ValueError, r"{X}\[7, 2\]")
        refused(entry, X, form(spoil(y, np.nan, 7)), ValueError, r"{y}\[7\]")
    refused(entry, spoil(X, None, (7, 2)), y, ValueError, r"{X}\[7, 2\]")


@every_entry
def test_data_that_is_not_real(entry):
    for dtype in complex, str, bytes, "m8[s]":
        refused(entry, X.astype(int).astype(dtype), y, TypeError, "^{X} must hold real")
        if dtype not in (str, bytes) or "glm" not in entry:  # There, text is a label.
            refused(entry, X, y.astype(int).astype(dtype), TypeError, "^{y} must hold real")
    with pytest.raises(TypeError, match=r"^y must hold real"):
        aamd.solve_glm(X, y.astype(str))
    refused(entry, sparse.csr_matrix(X + 0j), y, TypeError, "^{X} must hold real")
    refused(entry, spoil(X, "1.5", (7, 2)), y, TypeError, r"{X}\[7, 2\]")


@every_entry
def test_shapes(entry):
    for matrix in X[:, :0], X[..., None], sparse.csr_matrix((60, 0)):
        refused(entry, matrix, y, ValueError, "^{X} ")
    refused(entry, X[:0], y[:0], ValueError, "^{X} is empty")
    for vector in y[:-1], np.r_[y, y], np.c_[y, y], y[None]:
        refused(entry, X, vector, ValueError, "^{y} ")


@pytest.mark.parametrize("matrix", [X[:, 0], [[1, 2], [3]], 1.0, None, "data.csv", {"a": 1}])
def test_what_is_not_a_matrix(matrix):
    with pytest.raises((ValueError, TypeError), match=r"^X must"):
        aamd.solve_glm(matrix, y)


@pytest.mark.parametrize("entry", [entry for entry in ENTRY_POINTS if entry != "solve_lasso"])
def test_binary_labels(entry):
    refused(entry, X, spoil(y, 2, 7, 41), ValueError, r"{y}\[7\] is 2")
    refused(entry, X, spoil(y, 1.5, 7), ValueError, r"{y}\[7\] is 1.5")
    if "glm" not in entry:  # A GLM takes proportions.
        refused(entry, X, spoil(y, 0.5, 7), ValueError, r"{y}\[7\] is 0.5")
    refused(entry, X, spoil(y, -1, 7), ValueError, "^{y} must hold two labels")
    refused(entry, X, np.ones(60), ValueError, "^{y} holds only one class")


@every_entry
@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_matrix, sparse.bsr_matrix])
@pytest.mark.parametrize("width", [np.int32, np.int64])
def test_a_broken_sparse_structure(entry, kind, width):
    edge = 60 if kind is sparse.csc_matrix else 6
    edits = [("indices", 5, value) for value in (edge, -1, np.iinfo(width).max)]
    edits += [("indptr", 0, -1), ("indptr", 2, 0), ("indptr", 2, 10**9), ("indptr", -1, 10**9)]
    for part, place, value in [*edits, *((p, None, 0) for p in ("data", "indices", "indptr"))]:
        matrix = kind(X, blocksize=(1, 1)) if kind is sparse.bsr_matrix else kind(X)
        matrix.indices, matrix.indptr = matrix.indices.astype(width), matrix.indptr.astype(width)
        if place is None:
            setattr(matrix, part, getattr(matrix, part)[:-1])
        else:
            getattr(matrix, part)[place] = value
        refused(entry, matrix, y, ValueError, "^{X} ")


@every_entry
@pytest.mark.parametrize(("part", "value"), [("row", 60), ("row", -1), ("col", 10**9)])
def test_coordinates_out_of_range(entry, part, value):
    matrix = sparse.coo_matrix(X)
    getattr(matrix, part)[5] = value
    refused(entry, matrix, y, ValueError, "^{X} ")


@pytest.mark.parametrize("solve", [aamd.solve_glm, aamd.glm_path])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family": "bernoulli"}, "family must be one of"),
        ({"family": "poisson", "y": spoil(y, -1, 7, 41)}, r"y\[7\] is -1"),
        ({"family": "poisson", "y": 0 * y}, "y is zero"),
        ({"family": "gamma", "y": spoil(y + 1, 0, 7, 41)}, r"y\[7\] is 0"),
        ({"family": "multinomial", "y": spoil(y, 1.5, 7)}, r"y\[7\] is 1.5"),
        ({"family": "multinomial", "y": spoil(y, np.inf, 7)}, r"y\[7\]"),
        (
            {"family": "multinomial", "y": spoil(y, 2, 7), "sample_weight": spoil(y + 1, 0, 7)},
            "y has no .* class 2",
        ),
        ({"family": "multinomial", "y": 0 * y}, "one class"),
        ({"family": "multinomial", "offset": y}, "offset"),
        ({"family": "multinomial", "offset": np.ones((60, 3))}, "offset"),
        ({"family": "logistic", "sample_weight": y}, "one class"),
        ({"X": X * 1e200}, "X .*rescale"),
        ({"y": y * 1e200}, "y .*rescale"),
        ({"X": spoil(X, np.nan, (7, 2)), "sample_weight": spoil(y, 0, 7)}, r"X\[7, 2\]"),
        ({"X": spoil(np.eye(60), np.nan, (7, 2))}, r"X\[7, 2\]"),
        ({"sample_weight": spoil(y, -1, 7, 41)}, r"sample_weight\[7\]"),
        ({"sample_weight": spoil(y, np.nan, 7)}, r"sample_weight\[7\]"),
        ({"sample_weight": 0 * y}, "sample_weight"),
        ({"sample_weight": y[1:]}, "sample_weight"),
        ({"sample_weight": []}, "sample_weight"),
        ({"offset": spoil(y, np.inf, 7)}, r"offset\[7\]"),
        ({"offset": y[1:]}, "offset"),
        ({"offset": np.ones((60, 2))}, "offset"),
        ({"offset": np.ones((60, 0))}, "offset"),
        ({"penalty_factor": [1, 1, -1, 1, 1, 1]}, r"penalty_factor\[2\]"),
        ({"penalty_factor": [1, 1, np.nan, 1, 1, 1]}, r"penalty_factor\[2\]"),
        ({"penalty_factor": [1, 1]}, "penalty_factor"),
        ({"l1_ratio": 1.1}, "l1_ratio"),
        ({"l1_ratio": np.nan}, "l1_ratio"),
        ({"huber_delta": 0}, "huber_delta"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"bounds": (np.nan, None)}, "bounds"),
        ({"bounds": (np.inf, None)}, "bounds"),
        ({"bounds": ([0, 0], None)}, "bounds"),
        ({"bounds": [(0, 1)] * 5}, "bounds"),
        ({"bounds": 0}, "bounds"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_model_arguments(solve, changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"X": X, "y": y} | changes)


STRENGTHS = {
    "alpha": lambda value: aamd.solve_glm(X, y, alpha=value),
    "alphas": lambda value: aamd.glm_path(X, y, alphas=[1, value]),
    "eps": lambda value: aamd.glm_path(X, y, eps=value),
    "lam": lambda value: aamd.solve_lasso(X, y, value),
    "mu": lambda value: aamd.solve_logistic(X, y, value),
    "mu of the objective": lambda value: aamd.objectives.Logistic(X, y, value),
    "mu of minimize": lambda value: aamd.minimize(bowl(1, 0), [1], mu=value),
}


@pytest.mark.parametrize("name", STRENGTHS)
@pytest.mark.parametrize(
    "value", [-1e-300, np.nan, np.inf, "1", 1j, [1, 2], pytest.param(10**400, id="huge")]
)
def test_strengths(name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name.split()[0]}"):
        STRENGTHS[name](value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aamd.solve_logistic(X, y, 1), "mu"),
        (lambda: aamd.glm_path(X, y, n_alphas=0), "n_alphas"),
        (lambda: aamd.glm_path(X, y, n_alphas=-(10**30)), "n_alphas"),
        (lambda: aamd.glm_path(X, y, alphas=[]), "alphas"),
        (lambda: aamd.glm_path(X, y, eps=0), "eps"),
        (lambda: aamd.solve_glm(X, y, x0=np.ones(8)), "x0"),
        (lambda: aamd.solve_lasso(X, y, 1, x0=np.ones(7)), "x0"),
        (lambda: aamd.solve_logistic(X, y, 0.1, x0=[]), "x0"),
        (lambda: aamd.solve_glm(X, y, x0=spoil(X[0], np.nan, 2)), r"x0\[2\]"),
        (lambda: aamd.minimize(bowl(1, 0), [0, np.inf]), r"x0\[1\]"),
        (lambda: aamd.minimize(bowl(1, 0), []), "x0"),
        (lambda: aamd.minimize(bowl(1, 0), [1], jac="2-point"), "gradient is required"),
    ],
)
def test_grids_and_starts(call, message):
    with pytest.raises(ValueError, match=message):
        call()

"""The compiled objectives, against their formulas."""

import gc
import pickle

import numpy as np
import pytest

import aamd
from aamd import objectives
from tests.support import functions
from tests.support.problems import LAYOUTS

# Each one's class, its formula, and its arguments from a matrix and a vector.
CASES = {
    "logistic": (objectives.Logistic, functions.paper_logistic, lambda A, b: (A, b > 0, 0.2)),
    "least squares": (objectives.LeastSquares, functions.least_squares, lambda A, b: (A, b)),
    "quartic": (objectives.Quartic, functions.quartic, lambda A, b: (A, A[:2], A[1:], b)),
    "quartic at zero": (objectives.Quartic, functions.quartic, lambda A, b: (A, A[1:], A[:2])),
}
every_objective = pytest.mark.parametrize("name", CASES)


def build(name, A, b):
    kind, _, arguments = CASES[name]
    return kind(*arguments(A, b))


def assert_matches(name, objective, A, b, x):
    _, formula, arguments = CASES[name]
    (value, gradient), expected = objective(x), formula(*arguments(A, b))(x)
    assert value == pytest.approx(expected[0], rel=1e-12)
    np.testing.assert_allclose(gradient, expected[1], atol=1e-12 * np.abs(expected[1]).max())


@every_objective
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_value_and_gradient(name, layout, dtype):
    """The shapes leave every kind of remainder after vector lanes and row blocks."""
    for shape in (7, 1), (5, 3), (33, 17), (258, 4), (9, 1031), (4099, 30):
        A, b = functions.regression(*shape)
        A, b[:2] = (A * (A > -0.5)).astype(dtype), (1, -1)
        objective = build(name, LAYOUTS[layout](A), b)
        for size in (0, 1, 1000):
            assert_matches(name, objective, A.astype(float), b, size * np.cos(np.arange(shape[1])))


@every_objective
def test_minimize_agrees_with_the_formula(name):
    A, b = functions.regression()
    result = aamd.minimize(build(name, A, b), np.ones(10))
    value, gradient = CASES[name][1](*CASES[name][2](A, b))(result.x)
    assert result.fun == pytest.approx(value, rel=1e-13)
    assert np.abs(gradient).max() <= 1e-6


@every_objective
@pytest.mark.parametrize("layout", ["C", "csr"])
def test_it_outlives_its_arguments_and_pickles(name, layout):
    A, b = functions.regression(2000, 50)
    objective = build(name, LAYOUTS[layout](A.copy()), b.copy())
    gc.collect()
    for instance in objective, pickle.loads(pickle.dumps(objective)):
        assert_matches(name, instance, A, b, b[:50])


@every_objective
def test_a_point_of_the_wrong_size(name):
    objective = build(name, *functions.regression())
    with pytest.raises(ValueError, match="column"):
        objective(np.ones(11))
    with pytest.raises(ValueError, match="column"):
        aamd.minimize(objective, np.ones(9))


def test_a_subclass_is_called_through_python():
    class Shifted(objectives.LeastSquares):
        def __call__(self, x):
            return super().__call__(x - 1)

    result = aamd.minimize(Shifted(np.eye(2), [3, 4]), np.zeros(2))
    np.testing.assert_allclose(result.x, [4, 5], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"B": np.ones((2, 3))}, "columns"),
        ({"C": [[1, np.nan]]}, r"C\[0, 1\]"),
        ({"b": [1, 2, 3]}, "b must"),
        ({"b": []}, "b is empty"),
        ({"b": [1, np.inf]}, "b must"),
    ],
)
def test_an_invalid_quartic(changes, message):
    with pytest.raises(ValueError, match=message):
        objectives.Quartic(**dict.fromkeys("ABC", np.eye(2)) | changes)

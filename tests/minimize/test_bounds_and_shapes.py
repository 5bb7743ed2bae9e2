"""`bounds` in each of its forms, and an x0 of any shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

import aamd
from aamd import penalties
from tests.support.checks import METHODS

CENTRE = np.array([[-2.0, 0.5, 3], [1, -0.1, -4]])
LOWER, UPPER = np.array([-1, 0.6, -np.inf]), np.array([0, 1, 2.0])


def distance(x, centre):
    assert x.shape == centre.shape
    return np.sum((x - centre) ** 2) / 2, x - centre


def nearest(centre, **options):
    return aamd.minimize(distance, np.zeros_like(centre), args=(centre,), **options)


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ((0, None), 0, np.inf),
        ((None, None), -np.inf, np.inf),
        ((LOWER, UPPER), LOWER, UPPER),
        (([-1, 0.6, None], 1), LOWER, 1),
        ([(-1, 0), (0.6, 1), (None, 2)], LOWER, UPPER),
        (np.c_[LOWER, UPPER], LOWER, UPPER),
        (Bounds(LOWER, UPPER), LOWER, UPPER),
    ],
)
def test_the_forms_of_bounds(bounds, lower, upper):
    assert_allclose(nearest(CENTRE[0], bounds=bounds).x, CENTRE[0].clip(lower, upper), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("penalty", "l2"), [(penalties.L1(0.7), 0), (penalties.ElasticNet(0.7, 2), 2)]
)
def test_bounds_beside_an_l1_term(method, penalty, l2):
    result = nearest(CENTRE, penalty=penalty, bounds=(LOWER, UPPER), method=method)
    expected = ((CENTRE - CENTRE.clip(-0.7, 0.7)) / (1 + l2)).clip(LOWER, UPPER)
    assert_allclose(result.x, expected, atol=1e-6)
    assert result.fun == pytest.approx(distance(expected, CENTRE)[0] + penalty.value(expected))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (Bounds([0, 0], [2, 2]), [1, 0]),
        ((0, [2, 2]), [1, 0]),
        (([2, 0], [3, 1]), [2, 0]),
        ([(0, 2), (2, 3)], [1, 2]),
        ([(0, None), (0, None)], [1, 0]),
    ],
)
def test_two_entries_with_one_reading(bounds, expected):
    assert_allclose(nearest(np.array([1.0, -1]), bounds=bounds).x, expected)


@pytest.mark.parametrize("centre", [CENTRE, CENTRE.T, CENTRE[:1], CENTRE.reshape(3, 1, 2)])
def test_x_keeps_the_shape_of_x0(centre):
    seen = []
    result = nearest(centre, callback=lambda iterate: seen.append(iterate.x.shape))
    assert_allclose(result.x, centre, atol=1e-9)
    assert {result.x.shape, *seen} == {centre.shape}


@pytest.mark.parametrize("upper", [CENTRE / 2, UPPER, np.array([[0.0], [2]])])
def test_bounds_broadcast_to_x0(upper):
    for bounds in (None, upper), Bounds(-np.inf, upper):
        assert_allclose(nearest(CENTRE, bounds=bounds).x, CENTRE.clip(None, upper), atol=1e-9)


def test_a_column_stays_a_column():
    column = CENTRE[0][:, None]
    x = nearest(column).x
    assert x.shape == column.shape
    assert_allclose(x, column)


@pytest.mark.parametrize("shape", [(2, 3), (2, 1), (3,)])
def test_the_parameters_of_a_penalty_broadcast_to_x(shape):
    sizes = np.linspace(0.2, 1.5, np.prod(shape)).reshape(shape)
    shrunk = np.sign(CENTRE) * (np.abs(CENTRE) - sizes).clip(0)
    for penalty, expected in [
        (penalties.L1(sizes), shrunk),
        (penalties.ElasticNet(sizes, 2 * sizes), shrunk / (1 + 2 * sizes)),
        (penalties.Box(-sizes, sizes), CENTRE.clip(-sizes, sizes)),
    ]:
        assert_allclose(nearest(CENTRE, penalty=penalty).x, expected, atol=1e-9)


def test_parameters_of_another_shape():
    with pytest.raises(ValueError, match=r"L1: parameters .*\(3, 2\)"):
        nearest(CENTRE, penalty=penalties.L1(np.ones((3, 2))))


def test_a_prox_of_ones_own_gets_the_shape():
    class NuclearNorm:
        def value(self, x):
            return np.linalg.svd(x)[1].sum()

        def prox(self, v, step):
            left, values, right = np.linalg.svd(v, full_matrices=False)
            return left * (values - step).clip(0) @ right

    result = nearest(CENTRE, penalty=NuclearNorm())
    assert_allclose(result.x, NuclearNorm().prox(CENTRE, 1), atol=1e-8)


def test_a_built_in_prox_keeps_the_shape():
    assert_array_equal(penalties.NonNegative().prox(CENTRE, 1), CENTRE.clip(0))


def test_the_callers_arrays_are_left_alone():
    x0, lower = np.full((2, 3), -5.0), np.zeros((2, 3))
    aamd.minimize(distance, x0, args=(CENTRE,), bounds=(lower, None))
    assert_array_equal([x0, lower], [np.full((2, 3), -5), np.zeros((2, 3))])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 0}, "bounds must be"),
        ({"bounds": (1, 0)}, "lower <= upper"),
        ({"bounds": (np.nan, None)}, "NaN"),
        ({"bounds": [(0, 1)] * 5}, "bounds has 5 entries, but x0 has 6"),
        ({"bounds": (np.zeros((3, 2)), None)}, r"\(3, 2\) do not broadcast"),
        ({"bounds": (0, 1), "penalty": penalties.GroupL1(1, [[0]])}, "only with L1, ElasticNet"),
    ],
)
def test_invalid_bounds(options, message):
    with pytest.raises(ValueError, match=message):
        nearest(CENTRE, **options)


def test_a_gradient_of_another_shape():
    with pytest.raises(ValueError, match=r"gradient .*\(2, 3\), not \(3, 2\)"):
        aamd.minimize(lambda x: (0.0, x.T), CENTRE)

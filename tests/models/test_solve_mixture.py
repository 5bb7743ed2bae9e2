import numpy as np
import pytest
from scipy import sparse

import aamd
from bench import r
from bench.models.mixture import normal_scales
from tests.support.checks import METHODS, ends_with
from tests.support.problems import LAYOUTS


def value_and_gap(L, x, weights=None):
    t = L @ x
    ratios = np.average(L / t[:, None], axis=0, weights=weights)
    return -np.average(np.log(t), weights=weights), np.log(ratios.max())


def assert_proven(L, result, weights=None):
    fun, gap = value_and_gap(L, result.x, weights)
    assert result.x.min() >= 0
    assert result.x.sum() == pytest.approx(1, abs=1e-14)
    assert result.fun == pytest.approx(fun, rel=1e-13, abs=1e-14)
    assert result.gap == pytest.approx(gap, abs=1e-13)
    equal = value_and_gap(L, np.full(L.shape[1], 1 / L.shape[1]), weights)[0]
    assert result.success == (result.gap <= 1e-8 * (equal - fun + 1e-4))


def draw(kind, rng):
    if kind == "scales":
        return normal_scales(3000)
    if kind == "locations":
        return np.exp(
            -0.5 * (rng.standard_t(2, (400, 1)).clip(-30, 30) - np.linspace(-30, 30, 900)) ** 2
        )
    if kind == "returns":
        return np.exp(
            0.01 * rng.standard_normal((1000, 30)) + 0.01 * rng.standard_normal((1000, 1))
        )
    if kind == "repeated and empty columns":
        return np.c_[rng.random_sample((200, 5))[:, [0, 1, 1, 2, 3, 4, 4]] ** 3, np.zeros(200)]
    return rng.random_sample((2000, 600)) * (rng.random_sample((2000, 600)) < 0.02) + np.eye(
        2000, 600
    )


@pytest.mark.parametrize(
    "kind", ["scales", "locations", "returns", "repeated and empty columns", "sparse"]
)
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc64"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_gap_is_the_stated_one(kind, layout, weighted):
    rng = np.random.RandomState(0)
    L = draw(kind, rng)
    weights = rng.randint(4, size=len(L)) if weighted else None
    result = aamd.solve_mixture(LAYOUTS[layout](L), sample_weight=weights)
    assert result.nit < 200
    kept = slice(None) if weights is None else weights > 0
    assert_proven(L[kept], result, None if weights is None else weights[kept])


@pytest.mark.parametrize("method", METHODS)
def test_rows_that_name_their_component_give_its_share(method):
    L = np.eye(4)[[0, 0, 0, 1, 3, 3]]
    result = aamd.solve_mixture(L, method=method)
    np.testing.assert_allclose(result.x, [1 / 2, 1 / 6, 0, 1 / 3], atol=1e-8)
    assert result.x[2] == 0


def test_rescaling_rows_does_not_change_x():
    L = normal_scales(500, 12)
    scales = 10.0 ** np.random.RandomState(0).uniform(-250, 250, (500, 1))
    np.testing.assert_allclose(aamd.solve_mixture(L * scales).x, aamd.solve_mixture(L).x, atol=1e-6)


def test_equal_weights_and_a_warm_start_that_are_optimal():
    assert aamd.solve_mixture(np.eye(3)).nit == aamd.solve_mixture([[2.0], [3.0]]).nit == 0
    L = normal_scales(500, 12)
    assert aamd.solve_mixture(L, x0=aamd.solve_mixture(L).x).nit == 0


def test_an_early_stop_has_a_true_gap_and_callbacks_see_the_simplex():
    L, sums = normal_scales(500), []
    early = ends_with(
        "max_iter", aamd.solve_mixture, L, max_iter=2, callback=lambda i: sums.append(i.x.sum())
    )
    assert_proven(L, early)
    assert early.fun - aamd.solve_mixture(L).fun <= early.gap
    np.testing.assert_allclose(sums, [1, 1])


def test_at_least_as_good_as_mixsqp():
    L = normal_scales(1000, 20)
    code = "list(x = timed(mixsqp(L, control = list(verbose = FALSE)))$x)"
    theirs = value_and_gap(L, r.run(code, ["mixsqp"], L=L).value["x"])[0]
    assert theirs - 1e-6 <= aamd.solve_mixture(L).fun <= theirs + 1e-14


@pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, sparse.csr_matrix, sparse.csc_matrix]
)
@pytest.mark.parametrize(
    ("L", "options", "words"),
    [
        ([[1, 2], [1, 1], [3, -1e-9]], {}, r"L\[2, 1\] is negative"),
        ([[1, 2], [np.nan, 1]], {}, r"L\[1, 0\] is not finite"),
        ([[1, np.inf], [1, 1]], {}, r"L\[0, 1\] is not finite"),
        ([[1, 2], [1, 1], [0, 0]], {"sample_weight": [0, 1, 1]}, "row 2 of L is all zeros"),
        ([[1, 2], [1, 1]], {"sample_weight": [1, -1]}, r"sample_weight\[1\] is -1"),
        ([[1, 2], [1, 1]], {"sample_weight": [1]}, "1 entries, but L has 2 rows"),
        ([[1, 2], [1, 1]], {"sample_weight": [0, 0]}, "zero for every row"),
        ([[1, 2], [1, 1]], {"x0": [1, -1]}, "x0 must be"),
        ([[1, 2], [1, 1]], {"x0": [1]}, "x0 must have"),
    ],
)
def test_bad_input(form, L, options, words):
    with pytest.raises(ValueError, match=words):
        aamd.solve_mixture(form(np.array(L, dtype=float)), **options)

"""Functions whose gradient is infinite at the boundary, and the maps that suit them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.special import expit, kl_div, softmax, xlogy

import aamd
from aamd import mirrors, penalties
from tests.support.functions import Recorder, scaled

COSTS = np.random.default_rng(0).standard_normal(500)
with_and_without_a_map = pytest.mark.parametrize("mirror", [mirrors.Entropy(), None], ids=repr)


def entropic(x, costs=COSTS, strength=0.1):
    with np.errstate(divide="ignore"):
        return np.vdot(costs, x) + strength * xlogy(x, x).sum(), costs + strength * (np.log(x) + 1)


@with_and_without_a_map
@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_a_softmax(mirror, scale):
    fun = Recorder(scaled(entropic, scale))
    result = aamd.minimize(fun, np.ones(500), penalty=penalties.Simplex(), mirror=mirror)
    assert_allclose(result.x, softmax(-10 * COSTS), rtol=1e-6, atol=1e-15)
    assert result.nfev == len(fun.points) < 60
    assert np.min(fun.points) >= 0
    assert_allclose(np.sum(fun.points, axis=1), 1, rtol=1e-13)


@with_and_without_a_map
@pytest.mark.parametrize("start", [0, 1e-20, 1])
def test_the_same_without_a_sum(mirror, start):
    result = aamd.minimize(entropic, np.full(500, start), bounds=(0, None), mirror=mirror)
    assert_allclose(result.x, np.exp(-1 - 10 * COSTS), rtol=1e-6, atol=1e-15)
    assert result.nfev < 100


def test_walls_on_both_sides():
    def fun(x):
        (value, gradient), (other, slope) = entropic(x, COSTS, 0.5), entropic(1 - x, 0 * x, 0.5)
        return value + other, gradient - slope

    assert_allclose(aamd.minimize(fun, 0 * COSTS, bounds=(0, 1)).x, expit(-2 * COSTS), rtol=1e-6)


@with_and_without_a_map
def test_transport_agrees_with_sinkhorn(mirror):
    rng = np.random.default_rng(1)
    costs, margins = rng.random((12, 12)), rng.dirichlet(np.ones(12), 2)
    A = np.r_[np.kron(np.eye(12), np.ones(12)), np.kron(np.ones(12), np.eye(12))]
    rows = LinearConstraint(A, margins.ravel(), margins.ravel())
    result = aamd.minimize(
        entropic, 0 * costs, args=costs, bounds=(0, None), constraints=rows, mirror=mirror
    )
    plan = np.exp(-10 * costs)
    for _ in range(2000):
        plan *= (margins[0] / plan.sum(axis=1))[:, None]
        plan *= margins[1] / plan.sum(axis=0)
    assert_allclose(result.x, plan, rtol=1e-6)


@pytest.mark.parametrize("mirror", [mirrors.Burg(), mirrors.Entropy(), None], ids=repr)
@pytest.mark.parametrize("on_simplex", [False, True])
def test_a_weighted_barrier(mirror, on_simplex):
    counts = np.exp(2 * COSTS[:40])

    def fun(x):
        with np.errstate(divide="ignore"):
            return x.sum() - counts @ np.log(x), 1 - counts / x

    penalty = penalties.Simplex() if on_simplex else penalties.NonNegative()
    result = aamd.minimize(fun, np.ones(40), penalty=penalty, mirror=mirror)
    assert_allclose(result.x, counts / (counts.sum() if on_simplex else 1), rtol=1e-6)


def test_the_entropy_with_l1_and_a_cap():
    options = {"penalty": penalties.L1(0.3), "bounds": (None, 2), "mirror": mirrors.Entropy()}
    result = aamd.minimize(entropic, np.ones(500), **options)
    assert_allclose(result.x, np.exp(-4 - 10 * COSTS).clip(0, 2), rtol=1e-6, atol=1e-15)


def test_mu_gives_a_gap_in_the_entropy():
    def fun(x):
        value, gradient = entropic(x, COSTS / 10)
        return value + x @ x / 2, gradient + x

    options = {"mirror": mirrors.Entropy(), "mu": 0.1, "penalty": penalties.Simplex()}
    best, rough = (aamd.minimize(fun, np.ones(500), tol=tol, **options) for tol in (1e-12, 1e-2))
    assert 0 < rough.fun - best.fun <= rough.gap < 1e-3


def test_a_map_of_ones_own_need_not_be_defined_at_0():
    class Roots:
        def value(self, x):
            return -2 * np.sqrt(x).sum()

        def gradient(self, x):
            return -(x**-0.5)

        def conjugate_gradient(self, dual):
            return np.where(dual < 0, dual**-2.0, np.nan)

    prices = np.exp(COSTS[:30])
    fun = Recorder(lambda x: (prices @ x - 2 * np.sqrt(x).sum(), prices - x**-0.5))
    assert_allclose(aamd.minimize(fun, np.ones(30), mirror=Roots()).x, prices**-2, rtol=1e-6)
    assert np.min(fun.points) > 0


def test_the_maps_follow_their_formulas():
    x, y = np.exp(COSTS[:10].reshape(2, 5))
    for mirror, value, gradient, divergence in [
        (mirrors.Entropy(), xlogy(x, x) - x, np.log(x), kl_div(x, y)),
        (mirrors.Burg(), -np.log(x), -1 / x, x / y - np.log(x / y) - 1),
    ]:
        mirror = pickle.loads(pickle.dumps(mirror))
        assert_allclose([mirror.value(x), mirror.divergence(x, y)], [sum(value), sum(divergence)])
        assert_allclose([mirror.gradient(x), mirror.conjugate_gradient(gradient)], [gradient, x])
    assert not mirrors.Burg().in_dual_domain([-1, 1])


@pytest.mark.parametrize("mirror", [mirrors.Entropy(), mirrors.Burg()], ids=repr)
def test_what_the_maps_do_not_combine_with(mirror):
    for options, message in [
        ({"method": "aamd"}, "must vanish at 0"),
        ({"method": "aamd0"}, "must vanish at 0"),
        ({"penalty": penalties.GroupL1(1, [[0, 1]])}, "no prox"),
        ({"bounds": (None, -1)}, "needs x >= 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            aamd.minimize(entropic, np.ones(500), mirror=mirror, **options)
    with pytest.raises(ValueError, match="must vanish at 0"):
        aamd.solve_glm(np.eye(3), np.arange(3), alpha=1, mirror=mirror)

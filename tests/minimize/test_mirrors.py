"""Mirror maps, against their formulas in many digits."""

import pickle

import numpy as np
import pytest

import aamd
from aamd import mirrors
from tests.support.checks import METHODS, solve_and_check
from tests.support.functions import bowl
from tests.support.problems import small

mp = pytest.importorskip("mpmath")

H = np.array([[4.0, 1, 0.5], [1, 3, -1], [0.5, -1, 2]])
D = np.array([0.01, 1, 50])
DIRECTION = np.array([0.3, -1, 0.7])


def quadratic(H):
    return lambda x: ((x.T * mp.matrix(H.tolist()) * x)[0] / 2, mp.matrix(H.tolist()) * x)


def polynomial(coefficients, powers):
    terms = [(mp.mpf(c), mp.mpf(p)) for c, p in zip(coefficients, powers, strict=True)]
    return mirrors.NormPolynomial(coefficients, powers), lambda x: (
        sum(c * mp.norm(x) ** p for c, p in terms),
        sum(c * p * mp.norm(x) ** (p - 2) for c, p in terms) * x,
    )


MAPS = {
    "euclidean": (mirrors.Quadratic(), quadratic(np.eye(3))),
    "quadratic": (mirrors.Quadratic(H), quadratic(H)),
    "diagonal": (mirrors.Diagonal(D), quadratic(np.diag(D))),
    "2 and 4": polynomial((0.5, 0.25), (2, 4)),
    "3 alone": polynomial((1.0,), (3,)),
    "fractional": polynomial((1e-3, 2.0, 1e3), (2, 2.5, 7)),
    "logistic": (
        mirrors.SymmetrizedLogistic(),
        lambda x: (sum(2 * mp.log(1 + mp.exp(t)) - t for t in x), (x / 2).apply(mp.tanh)),
    ),
}
every_map = pytest.mark.parametrize("name", MAPS)


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(120):
        yield


def exact(name, x):
    return MAPS[name][1](mp.matrix(x.tolist()))


def floats(vector):
    return np.array([float(entry) for entry in vector])


@every_map
def test_value_and_gradient(name):
    for x in np.outer([0, 1e-20, 1e-3, 1, 30, 1e3, 1e20], DIRECTION):
        value, gradient = exact(name, x)
        np.testing.assert_allclose(MAPS[name][0].value(x), float(value), rtol=1e-14)
        np.testing.assert_allclose(MAPS[name][0].gradient(x), floats(gradient), rtol=1e-14)


@every_map
def test_the_gradients_invert_each_other(name):
    mirror = MAPS[name][0]
    for v in np.outer([0, *np.logspace(-150, 150, 121)], DIRECTION):
        size = np.abs(v).max()
        if name != "logistic" or size < 1:
            np.testing.assert_allclose(mirror.gradient(mirror.conjugate_gradient(v)), v, rtol=1e-12)
        # The other way round, wherever the gradient is a normal number inside the dual domain.
        if size < 5 if name == "logistic" else 1e-305 < mp.norm(exact(name, v)[1]) < 1e305:
            np.testing.assert_allclose(mirror.conjugate_gradient(mirror.gradient(v)), v, rtol=1e-12)


@every_map
@pytest.mark.parametrize("size", [1e-8, 1, 40, 500])
def test_divergences_do_not_cancel(name, size):
    y = size * DIRECTION
    moves = np.array([[1, 0.5, -0.2], DIRECTION, -DIRECTION, [1, 0.3, 0]])
    for distance in (1e-15, 1e-12, 1e-8, 1e-4, 0.1, 1, 100):
        for x in y + size * distance * moves:
            with mp.workdps(400):
                value, gradient = exact(name, y)
                linear = (gradient.T * (mp.matrix(x.tolist()) - mp.matrix(y.tolist())))[0]
                expected = float(exact(name, x)[0] - value - linear)
            np.testing.assert_allclose(MAPS[name][0].divergence(x, y), expected, rtol=1e-11)
    assert MAPS[name][0].divergence(y, y) == 0


@pytest.mark.parametrize("entry", [1, -1, 1.5, np.inf, np.nan])
def test_the_logistic_map_reports_its_dual_domain(entry):
    mirror = mirrors.SymmetrizedLogistic()
    assert mirror.in_dual_domain([0, np.nextafter(1, 0)])
    assert not mirror.in_dual_domain([0, entry])
    with pytest.raises(ValueError, match="dual domain"):
        mirror.conjugate_gradient([0, entry])


class Hyperbolic:
    """sum(cosh(x)), with the least that a map needs."""

    gradient, conjugate_gradient = staticmethod(np.sinh), staticmethod(np.arcsinh)

    def value(self, x):
        return np.cosh(x).sum()


class Bounded:
    """sum(sqrt(1 + x^2)), whose dual domain is a cube."""

    def value(self, x):
        return np.hypot(1, x).sum()

    def gradient(self, x):
        return x / np.hypot(1, x)

    def in_dual_domain(self, dual):
        return np.abs(dual).max() < 1

    def conjugate_gradient(self, dual):
        assert self.in_dual_domain(dual)
        return dual / np.sqrt(1 - dual**2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", [*(name for name in MAPS if name != "3 alone"), "cosh", "cube"])
def test_minimize_in_every_geometry(method, name):
    mirror = MAPS[name][0] if name in MAPS else {"cosh": Hyperbolic(), "cube": Bounded()}[name]
    fun = bowl(np.array([0.2, 0.5, 1]), DIRECTION)
    result = aamd.minimize(fun, np.zeros(3), mirror=mirror, method=method)
    np.testing.assert_allclose(result.x, DIRECTION, atol=5e-6)


@pytest.mark.parametrize("mirror", [mirrors.Diagonal(np.arange(1, 8)), Hyperbolic()])
def test_a_model_in_the_users_geometry(mirror):
    solve_and_check(small("logistic"), mirror=mirror)


def test_a_subclass_is_called_through_python():
    class Counting(mirrors.Quadratic):
        calls = 0

        def conjugate_gradient(self, dual):
            self.calls += 1
            return super().conjugate_gradient(dual)

    mirror = Counting(H)
    assert aamd.minimize(bowl(D, DIRECTION), np.zeros(3), mirror=mirror).nit <= mirror.calls


def test_a_subclass_may_leave_the_dual_domain():
    class Plain(mirrors.SymmetrizedLogistic):
        pass

    fun = bowl(np.array([0.2, 0.5, 0.9]), DIRECTION)
    result = aamd.minimize(fun, np.zeros(3), mirror=Plain(), method="aamd", mu=1e-3)
    np.testing.assert_allclose(result.x, DIRECTION, atol=5e-6)


@every_map
def test_pickling(name):
    copy = pickle.loads(pickle.dumps(MAPS[name][0]))
    assert copy.value(DIRECTION) == MAPS[name][0].value(DIRECTION)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (mirrors.Quadratic, [[[1, 2], [2, 1]]], "H.*positive definite"),
        (mirrors.Quadratic, [[[1, 1], [1, 1]]], "H.*positive definite"),
        (mirrors.Quadratic, [[[2, 1], [0, 2]]], "H.*symmetric"),
        (mirrors.Quadratic, [np.ones((2, 3))], "H.*square"),
        (mirrors.Quadratic, [np.ones(3)], "H.*square"),
        (mirrors.Quadratic, [np.ones((0, 0))], "H"),
        (mirrors.Quadratic, [[[np.nan]]], "H"),
        (mirrors.Diagonal, [[1, 0]], "d.*positive"),
        (mirrors.Diagonal, [[1, np.inf]], "d.*finite"),
        (mirrors.Diagonal, [[]], "d is empty"),
        (mirrors.NormPolynomial, [[1], [1.5]], "power"),
        (mirrors.NormPolynomial, [[1], [np.nan]], "power"),
        (mirrors.NormPolynomial, [[-1, 1], [2, 4]], "coefficient"),
        (mirrors.NormPolynomial, [[0, 0], [2, 4]], "coefficient"),
        (mirrors.NormPolynomial, [[1, 1], [2]], "power"),
    ],
)
def test_invalid_maps(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(*arguments)


@pytest.mark.parametrize("name", ["quadratic", "diagonal"])
def test_a_map_of_the_wrong_size(name):
    mirror = MAPS[name][0]
    with pytest.raises(ValueError, match=r"mirror: .* each entry of x"):
        mirror.gradient(np.ones(4))
    with pytest.raises(ValueError, match=r"mirror: .* each entry of x"):
        aamd.minimize(bowl(1, 0), np.ones(4), mirror=mirror)


@pytest.mark.parametrize("mirror", [object(), "euclidean", mirrors.Quadratic])
def test_what_is_not_a_map(mirror):
    with pytest.raises(TypeError, match="mirror must"):
        aamd.minimize(bowl(1, 0), np.ones(3), mirror=mirror)


def test_a_map_that_the_method_cannot_use_is_refused():
    class Shifted(aamd.mirrors.Quadratic):
        def gradient(self, x):
            return x - 1

    with pytest.raises(ValueError, match="Shifted must vanish at 0"):
        aamd.minimize(lambda x: (x @ x, 2 * x), np.ones(2), mirror=Shifted(), method="aamd")
    with pytest.raises(ValueError, match="must be the inverse of gradient"):
        aamd.minimize(lambda x: (x @ x, 2 * x), np.ones(2), mirror=Shifted())

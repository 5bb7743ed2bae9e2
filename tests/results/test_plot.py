import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import aamd

rng = np.random.default_rng(0)
X = rng.standard_normal((80, 15))
y = X @ rng.standard_normal(15) + rng.standard_normal(80)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def solve(method):
    return aamd.solve_glm(X, y > 0, "logistic", alpha=0.01, method=method, history=True)


def test_convergence_draws_the_history():
    result = aamd.minimize(
        aamd.objectives.Quartic(X, X, X, y), np.ones(15), method="aamd", history=True
    )
    history = result.history
    error, L, alpha = aamd.plot.convergence(result, optimum=0.0)
    error.figure.canvas.draw()
    for ax, name in ((error, "fun"), (L, "L"), (alpha, "alpha")):
        assert ax.get_yscale() == "log"
        assert_array_equal(ax.lines[0].get_ydata(), history[name])
    (crosses,) = (line for line in L.lines if line.get_gid() == "backtracks")
    assert_array_equal(crosses.get_xdata(), 1 + np.flatnonzero(history["backtracks"]))


def test_convergence_of_several_results_on_given_axes():
    axes = plt.subplots(1, 3)[1]
    drawn = aamd.plot.convergence(solve("auto"), solve("aamd"), labels=["a", "b"], axes=axes)
    drawn[0].figure.canvas.draw()
    assert drawn == tuple(axes)
    assert [text.get_text() for text in drawn[0].get_legend().get_texts()] == ["a", "b"]


@pytest.mark.parametrize("alpha", [0.0, 1e6], ids=["few steps", "no steps"])
def test_convergence_with_nothing_positive_to_draw(alpha):
    result = aamd.solve_glm(X, y, alpha=alpha, l1_ratio=1, history=True)
    aamd.plot.convergence(result)[0].figure.canvas.draw()


def test_path_draws_every_coefficient_that_moves():
    path = aamd.glm_path(np.column_stack([X, np.zeros(80)]), y, n_alphas=10)
    ax = aamd.plot.path(path, feature_names=list("abcdefghijklmnop"))
    ax.figure.canvas.draw()
    largest = np.abs(path.coefs).max(axis=0).argmax()
    assert ax.lines[0].get_label() == "abcdefghijklmnop"[largest]
    assert_array_equal(ax.lines[0].get_ydata(), path.coefs[::-1, largest])
    assert len(ax.get_legend().get_texts()) + len(ax.collections[0].get_segments()) == 15
    assert ax.get_xscale() == "log"
    assert ax.xaxis_inverted()


@pytest.mark.parametrize("alphas", [[0.1, 0.0, 1.0], [0.1], [0.0], [1e6, 1e5]])
def test_path_on_unusual_grids(alphas):
    aamd.plot.path(aamd.glm_path(X, y, alphas=alphas)).figure.canvas.draw()


def test_multinomial_path():
    path = aamd.glm_path(X[:, :2], np.digitize(y, [-1, 1]), "multinomial", n_alphas=5, l1_ratio=0)
    labels = aamd.plot.path(path).get_legend_handles_labels()[1]
    assert sorted(labels) == [f"x{j}, class {k}" for j in range(2) for k in range(3)]


def test_refusals():
    with pytest.raises(ValueError, match="history=True"):
        aamd.plot.convergence(aamd.solve_glm(X, y))
    with pytest.raises(TypeError, match="at least one"):
        aamd.plot.convergence()
    with pytest.raises(ValueError, match="labels"):
        aamd.plot.convergence(solve("auto"), labels=["a", "b"])
    with pytest.raises(ValueError, match="feature_names"):
        aamd.plot.path(aamd.glm_path(X, y, n_alphas=2), feature_names=["a"])
    assert not plt.get_fignums()

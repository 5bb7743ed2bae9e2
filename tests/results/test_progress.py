import numpy as np
import pytest
from numpy.testing import assert_array_equal

import aamd
from aamd import linear_model

rng = np.random.default_rng(0)
X = rng.standard_normal((50, 4))
y = (X[:, 0] + rng.standard_normal(50) > 0).astype(float)

SOLVES = {
    "glm": lambda **options: aamd.solve_glm(X, y, "logistic", alpha=0.1, **options),
    "logistic": lambda **options: aamd.solve_logistic(X, y, 0.1, **options),
    "lasso": lambda **options: aamd.solve_lasso(X, y, 0.1, **options),
    "minimize": lambda **options: aamd.minimize(
        lambda x: (np.cosh(x).sum(), np.sinh(x)), [1.0, 2.0], **options
    ),
}


def last_line(capsys):
    captured = capsys.readouterr()
    assert captured.out == ""
    assert captured.err.endswith("\n")
    return captured.err.rpartition("\r")[2]


@pytest.mark.parametrize("name", SOLVES)
def test_a_solve_shows_its_ending_and_is_unchanged(name, capsys):
    quiet = SOLVES[name]()
    assert capsys.readouterr() == ("", "")
    result = SOLVES[name](verbose=True)
    assert_array_equal(result.x, quiet.x)
    accuracy = f"residual={result.residual:.1e}" if result.gap is None else f"gap={result.gap:.1e}"
    line = last_line(capsys)
    assert f"step {result.nit} " in line
    assert f"{accuracy}, converged" in line


def test_a_path_counts_its_points(capsys):
    path = aamd.glm_path(X, y, n_alphas=7, verbose=True)
    line = last_line(capsys)
    assert "7/7" in line
    assert f"gap={path.gaps[-1]:.1e}" in line


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (linear_model.LogisticRegression(verbose=1), "converged"),
        (linear_model.PoissonRegressor(verbose=1), "converged"),
        (linear_model.ElasticNetCV(l1_ratio=[0.5, 1], alphas=3, verbose=1, n_jobs=2), "10/10"),
    ],
)
def test_estimators(model, text, capsys):
    model.fit(X, y)
    assert text in last_line(capsys)


def test_a_callback_still_stops_the_run(capsys):
    def stop(iterate):
        raise StopIteration

    SOLVES["minimize"](verbose=True, callback=stop)
    line = last_line(capsys)
    assert "step 1 " in line
    assert "stopped" in line


def test_an_exception_closes_the_display(capsys):
    with pytest.raises(ZeroDivisionError):
        SOLVES["minimize"](verbose=True, callback=lambda iterate: 1 / 0)
    assert "residual=" in last_line(capsys)

"""Adding any effects to a column, or to the targets of a residual loss, changes no slope."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.absorbed.panels import FAMILIES, random_panel

ROUTES = {
    "plain": {},
    "lasso": {"alpha": 0.01, "l1_ratio": 1, "standardize": False},
    "bounds": {"bounds": (None, {"x1": 0})},
    "one column": {"penalty_factor": {"x1": np.inf, "x3": np.inf}},
    "no column": {"penalty_factor": [np.inf] * 3},
}


def panels(seed):
    """The panel, its table, and one with such effects."""
    panel = random_panel(seed)
    table = panel.table
    table[["x1", "x2", "x3"]] /= table[["x1", "x2", "x3"]].std()
    levels = sum(panel.codes(factor) for factor in panel.factors)
    moved = table.assign(x1=table.x1 + 30 * levels)
    if panel.name in ("gaussian", "huber"):
        moved["y"] += 1e3 * levels
    return panel, table, moved


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_a_fit_from_any_start(seed, route):
    panel, table, moved = panels(seed)
    options = panel.options | ROUTES[route] | {"huber_delta": 1}
    fit = partial(aamd.glm, panel.formula, family=panel.family, **options)
    clean, cold = fit(table), fit(moved)
    for own in cold, fit(moved, x0=cold.x), fit(moved, x0=[0.5, 0, 0]):
        assert own.success
        assert own.fun == pytest.approx(clean.fun, abs=1e-7)
        assert_allclose(own.coef, clean.coef, atol=1e-4)


@pytest.mark.parametrize("seed", [0, 5, 9, 14, 18, 23])
def test_a_path_from_its_first_point(seed):
    panel, table, moved = panels(seed)
    clean, own = (
        aamd.glm_path(panel.formula, rows, panel.family, n_alphas=5, standardize=False)
        for rows in (table, moved)
    )
    assert set(own.statuses) == {"converged"}
    assert not own.coefs[0].any()
    assert_allclose(own.alphas, clean.alphas, rtol=1e-4)
    assert_allclose(own.coefs, clean.coefs, atol=1e-3)

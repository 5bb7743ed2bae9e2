"""Separation, of all rows or of some, is recognized, and its columns are named."""

import numpy as np
import pandas as pd
import pytest

import aamd
from tests.support.checks import ends_with
from tests.support.problems import LAYOUTS, small
from tests.support.reference import Problem

SEPARABLE = ["logistic", "multinomial", "poisson"]


def with_a_pure_level(family, label=0):
    """Columns 6 to 9 are a factor, and the rows of its level 8 all have the same target."""
    problem = small(family, "none", n=400)
    levels = np.arange(400) % 3 + (np.arange(400) % 3 == 2)
    levels[100:112] = 2
    return np.c_[problem.X, np.eye(4)[levels]], np.where(levels == 2, label, problem.y), levels != 2


@pytest.mark.parametrize("family", SEPARABLE)
@pytest.mark.parametrize("bounds", [None, (0, None), (None, 0)])
@pytest.mark.parametrize("layout", ["C", "csc"])
def test_a_level_with_one_label(family, bounds, layout):
    X, y, others = with_a_pure_level(family)
    result = aamd.solve_glm(LAYOUTS[layout](X), y, family, bounds=bounds)
    assert result.separating == (8,)
    assert result.message.endswith("Separating columns: 8.")
    rest = Problem(X[others], y[others], family, bounds=bounds)
    assert -1e-14 <= result.fun - others.mean() * rest.optimum <= result.gap + 1e-14


@pytest.mark.parametrize("family", SEPARABLE)
def test_a_penalty_on_that_level_cures_it(family):
    X, y, _ = with_a_pure_level(family)
    assert aamd.solve_glm(X, y, family, alpha=1e-6).separating == ()
    factors = np.arange(10) != 8
    assert aamd.solve_glm(X, y, family, alpha=0.1, penalty_factor=factors).separating == (8,)


def test_a_combination_of_columns():
    X, y = (problem := small("logistic", "none", n=400)).X.round(1), problem.y.copy()
    X[:, 4] = X[:, 1]
    X[:20, 4] += np.where(y[:20] > 0, 1, -1) * np.geomspace(0.01, 10, 20)
    assert sorted(aamd.solve_glm(X, y, "logistic").separating) == [1, 4]


def test_far_rows_are_not_taken_for_separated():
    problem = small("logistic", "none", n=400)
    X = np.r_[problem.X, 1e3 * problem.X[:20]]
    sides = X[400:] @ problem.solve()[:-1] > 0
    assert aamd.solve_glm(X, np.r_[problem.y, sides], "logistic").separating == ()


@pytest.mark.parametrize(("family", "edges"), [("logistic", [0]), ("multinomial", [-1, 1])])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_one_column_that_separates_every_row(family, edges, bounds):
    X = pd.DataFrame(np.random.RandomState(0).standard_normal((300, 5)), columns=list("abcde"))
    y = np.digitize(X["d"], edges)
    result = ends_with("unbounded", aamd.solve_glm, X, y, family, bounds=bounds)
    assert result.separating == (3,)
    assert result.message.endswith("Separating columns: 'd'.")

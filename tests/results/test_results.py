"""Results as Python objects, and the warnings that come with them."""

import json
import pickle

import numpy as np
import pytest

import aamd
from tests.support.checks import ENTRY_POINTS
from tests.support.problems import small

PROBLEM = small("logistic")
every_entry = pytest.mark.parametrize("entry", ENTRY_POINTS)


@every_entry
def test_pickling(entry):
    options = {} if entry == "glm_path" else {"history": True}
    result = ENTRY_POINTS[entry](PROBLEM.X, PROBLEM.y, **options)
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is type(result)
    assert copy.success
    np.testing.assert_equal(vars(copy), vars(result))


@every_entry
def test_printing_is_a_short_summary(entry):
    problem = small("logistic", d=300)
    text = repr(ENTRY_POINTS[entry](problem.X, problem.y))
    assert len(text) < 250
    assert "gap" in text
    assert "converged" in text or "success=True" in text


def test_fields_are_plain_python_values():
    result = aamd.solve_glm(**PROBLEM.arguments())
    for name in "fun", "gap", "residual", "intercept":
        assert type(getattr(result, name)) is float
    for name in "nit", "nfev", "n_backtracks":
        assert type(getattr(result, name)) is int
    assert result.success is True
    assert result.x.flags.writeable
    assert not np.shares_memory(result.x, result.coef)


def test_a_status_is_its_name():
    names = ["converged", "max_iter", "max_time", "stalled", "non_finite", "unbounded", "stopped"]
    names += ["max_nfev", "infeasible", "refused"]
    assert list(aamd.Status) == names
    assert [f"{status}" for status in aamd.Status] == names
    assert json.dumps(list(aamd.Status)) == json.dumps(names)


@every_entry
def test_the_warning_names_the_remedy_and_points_at_the_caller(entry):
    solve = ENTRY_POINTS[entry]
    with pytest.warns(aamd.ConvergenceWarning, match="Raise max_iter") as caught:
        solve(PROBLEM.X, PROBLEM.y, max_iter=0)
    assert [warning.filename for warning in caught] == [solve.__code__.co_filename]

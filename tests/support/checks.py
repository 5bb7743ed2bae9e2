"""Assertions and entry points that several test files share."""

import warnings

import numpy as np
import pytest

import aamd
from tests.support.reference import find_faults

METHODS = ("auto", "aamd", "aamd0")


def assert_optimal(problem, result, tol=1e-8):
    """The result converged by the documented rule, and all that it claims is true."""
    assert result.success, result
    assert not find_faults(problem, result, problem.solve(), tol)
    assert not find_faults(problem, result, problem.solve(result.x), tol)
    fun, allowance = problem.measure(result.x)
    assert result.gap <= tol * (problem.objective(problem.null) - fun) + allowance


def solve_and_check(problem, **options):
    result = aamd.solve_glm(**problem.arguments(**options))
    assert_optimal(problem, result, options.get("tol", 1e-8))
    return result


def quietly(solve, *arguments, **options):
    """For a solve that may or may not converge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aamd.ConvergenceWarning)
        return solve(*arguments, **options)


def ends_with(status, solve, *arguments, **options):
    """For a solve that must end with this status, and warn of it."""
    with pytest.warns(aamd.ConvergenceWarning, match=status):
        result = solve(*arguments, **options)
    assert result.status == status
    assert not result.success
    return result


def _minimize_logistic(X, y, **options):
    objective = aamd.objectives.Logistic(X, y, 0.1)
    return aamd.minimize(objective, np.zeros(np.shape(X)[1]), **options)


# Every function that reads a matrix and binary labels, and what it calls them.
ENTRY_POINTS = {
    "solve_logistic": lambda X, y, **options: aamd.solve_logistic(X, y, 0.1, **options),
    "solve_lasso": lambda X, y, **options: aamd.solve_lasso(X, y, 0.02 * len(y), **options),
    "solve_glm": lambda X, y, **options: aamd.solve_glm(X, y, "logistic", alpha=0.01, **options),
    "glm_path": lambda X, y, **options: aamd.glm_path(
        X, y, "logistic", n_alphas=3, eps=0.1, **options
    ),
    "minimize": _minimize_logistic,
}


def argument_names(entry):
    return ("X", "y") if "glm" in entry else ("A", "b")


def answer(entry, X, y, **options):
    """The coefficients that an entry point finds."""
    result = ENTRY_POINTS[entry](X, y, **options)
    return np.c_[result.coefs, result.intercepts] if entry == "glm_path" else result.x

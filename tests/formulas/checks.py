"""What must hold of a generated formula."""

import traceback
import warnings
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import aamd
from aamd._results.uncertainty import unmasked
from tests.formulas.generate import draw_names, dress, garble
from tests.results.test_pickles import reopened

knots = [2.0, 3.0]


def halved(x):
    return x / 2


def fit(case, names, table, formula=None):
    """The result, and the warnings. An error must be one that aamd itself raises."""
    arguments = {name: names[column] for name, column in case.arguments.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = aamd.glm(
                formula or case.formula(names),
                table,
                case.family,
                missing="drop",
                covariance=case.covariance,
                **arguments,
            )
        except (TypeError, ValueError) as error:
            last = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
            if Path(aamd.__file__).parent not in last.parents:
                raise
            return error, []
    return result, [str(warning.message) for warning in caught]


def predict(result, table):
    return np.asarray(result.predict(table, linear=True))


def take(table, rows):
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows]
    return table.take(rows) if hasattr(table, "take") else table[rows]


def predictors(result, table, strata):
    """Each row's linear predictor and its error, which do not depend on how a model is coded."""
    count = len(result.coef)
    units = np.vstack([np.zeros(count), np.eye(count)])
    points = aamd.PathResult(np.ones(count + 1), units, np.zeros(count + 1), None, None, ())
    points._reader = result._reader
    X = predict(points, table)
    X = np.c_[X[:, 1:] - X[:, :1], np.ones((len(X), result.x.size - count))]
    both = pd.DataFrame(np.c_[predict(result, table), X])
    if result.baseline is not None:
        both -= both.groupby(strata).transform("mean")
    t, X = both.to_numpy()[:, 0], both.to_numpy()[:, 1:]
    return t, np.sqrt(np.abs(((X @ np.nan_to_num(unmasked(result))) * X).sum(axis=1)))


def assert_same(ours, theirs):
    assert_allclose(ours[0], theirs[0], atol=2e-3 * np.median(theirs[1]) + 1e-7, rtol=1e-6)
    assert_allclose(ours[1], theirs[1], rtol=2e-3, atol=1e-3 * np.median(theirs[1]) + 1e-9)


def check(case, reference):
    """Returns how the case ended."""
    rng = np.random.default_rng([case.seed, 1])
    names = draw_names(case, rng)
    table = dress(case, names, rng)
    fit(case, names, table, garble(case.formula(names), rng))
    result, notes = fit(case, names, table)
    other_names = draw_names(case, rng)
    other_table = dress(case, other_names, rng)
    other, _ = fit(case, other_names, other_table)
    if isinstance(result, Exception):
        assert isinstance(other, Exception)
        assert reference is None, result
        return "refused, as by R"
    assert not isinstance(other, Exception), other
    assert (other.n_dropped, len(other.x)) == (result.n_dropped, len(result.x))
    # Where a coefficient is infinite, or as good as that, no two solvers end at the same place.
    if result.separating or (reference is not None and not reference[0][3] < 1e3):
        return "ill-posed"
    assert result.success, result.message
    if reference is None:
        rows = np.flatnonzero(_is_used(case, result, table))
        strata = np.zeros(rows.size)
    else:
        rows, strata = reference[1][:, 0].astype(int), reference[1][:, 1]
    found = predictors(result, take(table, rows), strata)
    if case.family != "cox" or reference is not None:
        assert_same(predictors(other, take(other_table, rows), strata), found)
    _check_predictions(case, names, result, take(table, rows), rows, rng)
    if case.family != "cox" and rng.random() < 0.25:
        _check_dask(case, names, result, rows, found, rng)
    if reference is None:
        return "fitted, but not by R"
    (rank, dof, likelihood, _), theirs = reference
    is_warned = any("R's would not" in note for note in notes)
    if is_warned and not np.allclose(found[0], theirs[:, 2], atol=1e-5):
        return "differs from R, with a warning"
    assert result.n_observations == len(rows)
    assert result.n_observations - result.residual_dof == rank
    assert np.isnan(dof) or result.residual_dof == dof
    # R's sandwich gives a row of leverage 1 no noise at all.
    is_cautious = "leverage 1" in str(result)
    errors = np.minimum(found[1], theirs[:, 3]) if is_cautious else found[1]
    assert_same((found[0], errors), theirs[:, 2:].T)
    if result.log_likelihood is not None:
        assert_allclose(result.log_likelihood, likelihood, rtol=1e-7)
    if is_cautious:
        return "equal to R, with larger errors for rows of leverage 1"
    return "equal to R" + ", though warned" * is_warned


def _is_used(case, result, table):
    """Without R's word, the rows in which nothing at all is missing, and that have a level."""
    rows = np.flatnonzero(case.table.notna().all(axis=1))
    used = np.zeros(len(case.table), dtype=bool)
    used[rows] = np.isfinite(predict(result, take(table, rows)))
    return used


def _check_predictions(case, names, result, table, rows, rng):
    """Neither a pickle, nor the other rows, nor their dtypes change a prediction."""
    whole = predict(result, table)
    assert_array_equal(predict(reopened(result, "tests"), table), whole)
    for count in 1, 5:
        chosen = rng.choice(len(rows), count)
        part = predict(result, take(dress(case, names, rng), rows[chosen]))
        assert_allclose(part, whole[chosen], rtol=1e-9, atol=1e-9)


def _check_dask(case, names, result, rows, found, rng):
    table = dress(case, names, rng, "pandas")
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        remote, _ = fit(case, names, dd.from_pandas(table, npartitions=int(rng.integers(2, 6))))
    if isinstance(remote, Exception):
        assert "needs all rows" in str(remote), remote
        assert any(call in case.ours for call in ("bs({x}, df", "ns({z}, df", "poly({x}"))
        return
    assert (remote.names, remote.residual_dof) == (result.names, result.residual_dof)
    assert_same(predictors(remote, take(table, rows), None), found)

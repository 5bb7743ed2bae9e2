"""scikit-learn's own contract for estimators."""

import inspect

import pytest
import sklearn.linear_model
import sklearn.svm
from sklearn.utils import estimator_checks

from aamd import linear_model

NAMES = linear_model.__all__


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", NAMES)
def test_check_estimator(name):
    estimator = getattr(linear_model, name)()
    estimator_checks.check_estimator(estimator)
    if name != "GLMRegressor":  # It matches columns by name, in any order.
        estimator_checks.check_dataframe_column_names_consistency(name, estimator)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "GLMRegressor"])
def test_parameters_and_defaults_are_scikit_learns(name):
    ours = getattr(linear_model, name)().get_params()
    theirs = getattr(
        sklearn.svm if name == "LinearSVC" else sklearn.linear_model, name
    )().get_params()
    theirs.pop("multi_class", None)  # Removed in scikit-learn 1.8.
    if theirs.pop("store_cv_values", None):  # Until 1.7, when None stood for False in its heir.
        theirs["store_cv_results"] = False
    assert theirs.keys() <= ours.keys()
    differing = {key for key in theirs if theirs[key] not in (ours[key], "warn", "deprecated")}
    respelled = {"penalty", "l1_ratio", "alphas", "n_alphas"}
    if "alpha" in sklearn.linear_model.LogisticRegression().get_params():  # From 1.10.
        respelled |= {"l1_ratios", "solver"}
    assert differing - respelled == {"tol", "max_iter"} & theirs.keys()
    assert ours.get("tol", 1e-8) == 1e-8


def test_only_the_estimators_are_public():
    assert sorted(name for name in vars(linear_model) if name[0] != "_") == NAMES
    assert len(NAMES) == 18
    assert all(inspect.getdoc(getattr(linear_model, name)) for name in NAMES)

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.model_selection import KFold, ShuffleSplit

import aamd
from bench import r
from tests.support.problems import FAMILIES, LAYOUTS, small
from tests.support.reference import loss

FOLDS = np.arange(90) % 4


def least_loss(family, y):
    if family == "poisson":
        return y - special.xlogy(y, y)
    return 1 + np.log(y) if family == "gamma" else 0


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("layout", ["C", "csc"])
def test_the_same_as_fitting_copies_of_the_folds(family, layout):
    p = small(family, n=90, extras=True)
    options = {"l1_ratio": 0.9, "standardize": True, "groups": [0, 0, 1, 2, 2, 2], "huber_delta": 1}
    data = {"sample_weight": p.sample_weight, "offset": p.offset}
    X = LAYOUTS[layout](p.X)
    result = aamd.glm_cv(X, p.y, family, cv=FOLDS, n_alphas=8, eps=0.01, **data, **options)
    whole = aamd.glm_path(X, p.y, family, n_alphas=8, eps=0.01, **data, **options)
    np.testing.assert_allclose(result.alphas, whole.alphas, rtol=1e-12)
    np.testing.assert_allclose(result.path.coefs, whole.coefs, atol=1e-5)

    deviances, totals = [], []
    for fold in range(4):
        train, test = fold != FOLDS, fold == FOLDS
        rest = {name: values[train] for name, values in data.items()}
        path = aamd.glm_path(p.X[train], p.y[train], family, alphas=whole.alphas, **rest, **options)
        for coef, intercept in zip(path.coefs, path.intercepts, strict=True):
            t = (p.X @ coef + intercept + p.offset).reshape(90, -1)
            rows = 2 * (loss(family, p.y, t, 1.0)[0] - least_loss(family, p.y))
            deviances.append(np.average(rows[test], weights=p.sample_weight[test]))
        totals.append(p.sample_weight[test].sum())
    mean = np.average(np.reshape(deviances, (4, 8)), axis=0, weights=totals)
    np.testing.assert_allclose(result.mean, mean, rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "multinomial"])
def test_against_cv_glmnet(family):
    p = small(family, n=90, extras=True)
    options = {"sample_weight": p.sample_weight, "standardize": True}
    ours = aamd.glm_cv(p.X, p.y, family, cv=FOLDS, n_alphas=15, eps=0.03, **options)
    theirs = r.run(
        """
        fit <- timed(cv.glmnet(X, y, weights, family = family, lambda = alphas, foldid = folds + 1,
                               thresh = 1e-15))
        list(mean = fit$cvm, error = fit$cvsd, chosen = c(fit$lambda.min, fit$lambda.1se))
        """,
        ["glmnet"],
        X=p.X,
        y=p.y,
        weights=p.sample_weight,
        alphas=ours.alphas,
        folds=FOLDS,
        family=family.replace("logistic", "binomial"),
    ).value
    np.testing.assert_allclose(ours.mean, theirs["mean"], rtol=1e-4)
    np.testing.assert_allclose(ours.std_error, theirs["error"], rtol=1e-3)
    np.testing.assert_allclose([ours.alpha_min, ours.alpha_1se], theirs["chosen"])


def test_every_way_to_name_the_folds_and_the_data():
    p = small(n=90)
    by_labels = aamd.glm_cv(p.X, p.y, cv=np.repeat(list("abc"), 30), n_alphas=5)
    for X in p.X.tolist(), pd.DataFrame(p.X), LAYOUTS["csr"](p.X).tocoo():
        result = aamd.glm_cv(X, list(p.y), cv=KFold(3), n_alphas=5, n_threads=1)
        np.testing.assert_allclose(result.mean, by_labels.mean, rtol=1e-7)
    single = aamd.glm_cv(p.X, p.y, cv=ShuffleSplit(1, random_state=0), n_alphas=5)
    assert np.isnan(single.std_error).all()
    assert single.alpha_1se == single.alpha_min


def test_numbered_folds_repeat_and_share_out_a_rare_class():
    p = small("logistic", n=90)
    y = np.isin(np.arange(90), [3, 4])
    first, second = (aamd.glm_cv(p.X, y, "logistic", n_alphas=4, n_threads=n) for n in (1, 2))
    assert np.array_equal(first.mean, second.mean)


def test_a_given_grid_keeps_its_order_and_the_result_pickles():
    p = small(n=90)
    result = aamd.glm_cv(p.X, p.y, alphas=[0.01, 100, 0.1, 10])
    assert result.alphas.tolist() == result.path.alphas.tolist() == [0.01, 100, 0.1, 10]
    assert result.mean[1] == pytest.approx(result.mean[3])
    assert result.alpha_min == result.alphas[result.mean.argmin()] <= result.alpha_1se
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert np.array_equal(copy.path.coefs, result.path.coefs)


def test_failures_in_the_folds_are_reported():
    p = small("logistic", n=90)
    with pytest.warns(aamd.ConvergenceWarning) as caught:
        aamd.glm_cv(p.X, p.y, "logistic", n_alphas=3, max_iter=1)
    assert "solves in the folds failed. max_iter" in str(caught[-1].message)
    assert {warning.filename for warning in caught} == {__file__}


def test_progress_counts_the_points_and_then_the_folds(capsys):
    p = small(n=90)
    aamd.glm_cv(p.X, p.y, cv=4, n_alphas=3, verbose=True)
    shown = capsys.readouterr().err
    assert re.search("3/3.*point/s", shown)
    assert re.search("4/4.*path/s", shown)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"cv": 1}, ValueError, "cv must be between 2 and the 90"),
        ({"cv": 91}, ValueError, "cv must be between 2 and the 90"),
        ({"cv": 2.5}, TypeError, "cv must be an integer"),
        ({"cv": "fold"}, TypeError, r"not 'fold'. For a column of labels, pass data\['fold'\]"),
        ({"cv": FOLDS[:80]}, ValueError, "cv has 80 fold labels, but X has 90 rows"),
        ({"cv": 0 * FOLDS}, ValueError, "at least two different"),
        ({"cv": np.where(FOLDS, FOLDS, np.nan)}, ValueError, r"cv\[0\] is nan"),
        ({"cv": FOLDS, "sample_weight": FOLDS}, ValueError, "fold 0.*zero for every test row"),
        ({"cv": FOLDS, "y": FOLDS == 2}, ValueError, "fold 2.*only one class"),
        ({"y": np.full(90, np.nan)}, ValueError, r"^y must not contain NaN"),
        ({"n_alphas": 0}, ValueError, "n_alphas"),
        ({"alphas": [1, -1]}, ValueError, "^alphas must be"),
    ],
)
def test_bad_arguments(changes, error, words):
    p = small("logistic", n=90)
    with pytest.raises(error, match=words):
        aamd.glm_cv(**{"X": p.X, "y": p.y, "family": "logistic", "n_alphas": 3} | changes)


def test_the_plot_shows_the_means_and_both_choices():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    p = small(n=90)
    result = aamd.glm_cv(p.X, p.y, n_alphas=10)
    curve, least, simplest = aamd.plot.cv(result).lines
    np.testing.assert_array_equal(curve.get_ydata(), result.mean[::-1])
    assert (least.get_xdata()[0], simplest.get_xdata()[0]) == (result.alpha_min, result.alpha_1se)
    pyplot.close("all")
    with pytest.raises(TypeError, match="glm_cv"):
        aamd.plot.cv(replace(result.path))

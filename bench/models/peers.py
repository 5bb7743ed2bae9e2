"""Adapters that make each solver minimize a workload's objective and return (coef, intercept).

Each imports its library when called, so a cold start pays for that library alone.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from bench.datasets import Array
from bench.models.workloads import Workload, alpha_max

Fit = tuple[Array, Any]
Peer = Callable[[Workload, float], Any]  # a Fit, or one that is `Timed`

MAX_ITER = 100_000  # high enough that the tolerance ends a run
_MAX_HESSIAN_ORDER = 7000  # beyond this, a dense Hessian takes gigabytes


def fit_aamd(w: Workload, **options: Any) -> Fit:
    """aamd, at its defaults but for `options`."""
    import aamd

    if w.groups is not None:
        options["groups"] = w.groups
    result = aamd.solve_glm(w.X, w.y, w.family, alpha=w.alpha, l1_ratio=w.l1_ratio, **options)
    return result.coef, result.intercept


def fitted(model: Any, w: Workload) -> Fit:
    model.fit(w.X, w.y)
    return (model.coef_.T if w.family == "multinomial" else model.coef_.ravel()), model.intercept_


def _sklearn(w: Workload, tol: float, **options: Any) -> Fit:
    from sklearn import linear_model as lm

    n = len(w.y)
    options |= {"tol": tol, "max_iter": MAX_ITER}
    if w.family in ("logistic", "multinomial"):
        C = 1 / (n * w.alpha)
        model = lm.LogisticRegression(C=C, l1_ratio=w.l1_ratio, random_state=0, **options)
    elif w.family == "poisson":
        model = lm.PoissonRegressor(alpha=w.alpha, **options)
    elif w.family == "gamma":
        model = lm.GammaRegressor(alpha=w.alpha, **options)
    elif w.l1_ratio > 0:
        model = lm.ElasticNet(alpha=w.alpha, l1_ratio=w.l1_ratio, **options)
    else:
        model = lm.Ridge(alpha=n * w.alpha, **options)
    return fitted(model, w)


def _glum(w: Workload, tol: float, solver: str = "auto") -> Fit:
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family={"gaussian": "normal", "logistic": "binomial"}.get(w.family, w.family),
        alpha=w.alpha,
        l1_ratio=w.l1_ratio,
        solver=solver,
        gradient_tol=tol,
        max_iter=MAX_ITER,
    )
    return fitted(model, w)


def _group_lasso(estimator: Any, w: Workload, tol: float) -> Fit:
    sizes = np.bincount(w.groups)
    model = estimator(sizes.tolist(), w.alpha, weights=np.sqrt(sizes), tol=tol, max_iter=1000)
    return fitted(model, w)


def _skglm(w: Workload, tol: float) -> Fit:
    import skglm

    if w.groups is not None:
        return _group_lasso(skglm.GroupLasso, w, tol)
    if w.family == "logistic":
        model = skglm.SparseLogisticRegression(w.alpha, w.l1_ratio, tol=tol, max_iter=1000)
    elif w.l1_ratio == 1:
        model = skglm.Lasso(w.alpha, tol=tol, max_iter=1000)
    else:
        model = skglm.ElasticNet(w.alpha, w.l1_ratio, tol=tol, max_iter=1000)
    return fitted(model, w)


def _celer(w: Workload, tol: float) -> Fit:
    import celer

    if w.groups is not None:
        return _group_lasso(celer.GroupLasso, w, tol)
    return fitted(celer.ElasticNet(w.alpha, w.l1_ratio, tol=tol, max_iter=1000), w)


def _cyanure(w: Workload, tol: float, solver: str) -> Fit:
    from cyanure.estimators import Classifier
    from threadpoolctl import threadpool_info

    model = Classifier(
        loss="logistic",
        penalty="l1" if w.l1_ratio else "l2",
        lambda_1=w.alpha,
        solver=solver,
        tol=tol,
        max_iter=MAX_ITER,
        verbose=False,
        n_threads=min(pool["num_threads"] for pool in threadpool_info()),  # it sets its own
    )
    return fitted(model, replace(w, X=w.X.tocsr()))


def _glmnet(w: Workload, tol: float, points: int) -> Any:
    from bench.models import glmnet

    return glmnet.single(w, tol, points)


PEERS: dict[str, Peer] = {
    **{
        f"sklearn-{solver}": partial(_sklearn, solver=solver)
        for solver in ("newton-cholesky", "newton-cg", "lbfgs", "sag", "saga")
    },
    **{
        f"sklearn-ridge-{solver}": partial(_sklearn, solver=solver)
        for solver in ("cholesky", "lsqr", "sparse_cg")
    },
    # liblinear penalizes the intercept. A column of 100s makes that negligible; a longer one
    # only harms the conditioning.
    "sklearn-liblinear": partial(_sklearn, solver="liblinear", intercept_scaling=100.0),
    # Where the data allow a shorter column, the ridge solvers need far fewer steps.
    **{
        f"sklearn-liblinear-{form}-{length}": partial(
            _sklearn, solver="liblinear", dual=form == "dual", intercept_scaling=length
        )
        for form in ("primal", "dual")
        for length in (1, 10)
    },
    "sklearn-cd": _sklearn,
    "sklearn-cd-gram": partial(_sklearn, precompute=True),
    "glum": _glum,
    "glum-lbfgs": partial(_glum, solver="lbfgs"),
    "skglm": _skglm,
    "celer": _celer,
    **{
        f"cyanure-{solver}": partial(_cyanure, solver=solver)
        for solver in ("qning-miso", "catalyst-miso", "qning-ista")
    },
    "glmnet": partial(_glmnet, points=1),
    "glmnet-short-path": partial(_glmnet, points=10),
}
GLMNET = [peer for peer in PEERS if peer.startswith("glmnet")]
UNTHREADED = [*GLMNET, *(peer for peer in PEERS if "liblinear" in peer or "-sag" in peer)]


def _for_large(w: Workload) -> list[str]:
    """The peers for a large sparse logistic problem."""
    cyanure = [peer for peer in PEERS if peer.startswith("cyanure") and find_spec("cyanure")]
    if w.l1_ratio > 0:
        return ["sklearn-liblinear", "skglm", *cyanure, *GLMNET, "sklearn-saga"]
    liblinear = [peer for peer in PEERS if "liblinear" in peer]
    others = ["sklearn-lbfgs", "sklearn-sag", "sklearn-saga"]
    return [*cyanure, "sklearn-newton-cg", *liblinear, *others, *GLMNET]


def applicable(w: Workload) -> list[str]:
    """The peers that can solve `w`. Likely winners come first: they set the others' time limit.

    skglm and celer are built on working sets, so they enter only with an L1 penalty. celer's
    logistic regression has no intercept.
    """
    if w.groups is not None:
        return ["celer", "skglm"]
    if w.is_large:
        return _for_large(w)
    n, d = w.X.shape
    order = d * (len(np.unique(w.y)) if w.family == "multinomial" else 1)
    liblinear = ["sklearn-liblinear"] if w.family == "logistic" else []
    glum = ["glum"] if w.family != "multinomial" else []

    if w.l1_ratio > 0 and w.family == "gaussian":
        plain = ["sklearn-cd", "skglm", "celer"] if n > d else ["celer", "skglm", "sklearn-cd"]
        hessian = ["sklearn-cd-gram", *glum] if n > d and not w.is_sparse else glum
    elif w.l1_ratio > 0:
        plain, hessian = ["skglm", *(liblinear if w.l1_ratio == 1 else []), "sklearn-saga"], glum
    elif w.family == "gaussian":
        plain = ["sklearn-ridge-lsqr", "sklearn-ridge-sparse_cg", "glum-lbfgs"]
        hessian = glum if w.is_sparse else ["sklearn-ridge-cholesky", *glum]
    else:
        plain = ["sklearn-lbfgs", *liblinear, *(["glum-lbfgs"] if glum else [])]
        if w.family in ("logistic", "multinomial"):
            plain = ["sklearn-newton-cg", *plain, "sklearn-sag", "sklearn-saga"]
        hessian = ["sklearn-newton-cholesky", *glum]

    if order > _MAX_HESSIAN_ORDER:
        return plain
    return hessian + plain if order < min(n, 600) else plain + hessian


def miniature(w: Workload) -> Workload:
    """A tiny problem of the same types and layout, which triggers a peer's imports and JIT."""
    rng = np.random.RandomState(0)
    X, y = rng.standard_normal((60, 12)), np.resize(np.unique(w.y)[:10], 60)
    alpha = 0.1 * alpha_max(X, y)
    if w.is_sparse:
        X = type(w.X)(X)
    elif w.X.flags.f_contiguous:
        X = np.asfortranarray(X)
    groups = None if w.groups is None else np.arange(12) // 3
    return replace(w, X=X, y=y, alpha=alpha, groups=groups)

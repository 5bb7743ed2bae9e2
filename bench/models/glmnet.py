"""glmnet on the benchmark problems, timed inside R. The tolerance is its `thresh`."""

from dataclasses import replace

import numpy as np

from bench import r
from bench.datasets import Array
from bench.models.workloads import Workload, alpha_max
from bench.timing import Timed

DEFAULT_THRESH = 1e-7
USUAL_THRESH = 1e-11  # about what the rule needs

# Each family's algorithms, as further arguments of the call.
VARIANTS = {
    "gaussian": {
        "glmnet-naive": 'type.gaussian = "naive"',
        "glmnet-covariance": 'type.gaussian = "covariance"',
    },
    "logistic": {"glmnet": "", "glmnet-modified-newton": 'type.logistic = "modified.Newton"'},
    "multinomial": {"glmnet": "", "glmnet-modified-newton": 'type.logistic = "modified.Newton"'},
    "poisson": {"glmnet": ""},
    "cox": {"glmnet": ""},
}

_FIT = """
glmnet.control(fdev = 0, devmax = 1)  # or the path may end early
# A forking backend for cv.glmnet, which saves a dependency on doMC.
foreach::setDoPar(function(loop, body, scope, data) {{
  steps <- as.list(iterators::iter(loop))
  parallel::mclapply(steps, function(step) eval(body, step, scope), mc.cores = 2)
}})
if (family %in% c("binomial", "multinomial")) y <- factor(y)
if (family == "cox") colnames(y) <- c("time", "status")
glmnet(X[1:20, 1:2] + diag(1, 20, 2), 1:20)  # loads the code
fit <- timed({function}(X, y, family = family, alpha = ratio, lambda = alphas, thresh = thresh,
                        standardize = FALSE, maxit = 1e9{arguments}))
if (inherits(fit, "cv.glmnet")) fit <- fit$glmnet.fit
stopifnot(length(fit$lambda) == length(alphas))
beta <- if (is.list(fit$beta)) simplify2array(lapply(fit$beta, as.matrix)) else fit$beta
list(coefs = beta, intercepts = if (family == "cox") 0 * alphas else fit$a0)
"""


def _run(
    function: str, arguments: list[str], w: Workload, alphas: Array, tol: float, **inputs: object
) -> Timed:
    code = _FIT.format(function=function, arguments="".join(f", {a}" for a in arguments if a))
    family = "binomial" if w.family == "logistic" else w.family
    inputs |= {"X": w.X, "y": w.y, "family": family, "ratio": w.l1_ratio}
    fit = r.run(code, ["glmnet"], alphas=alphas, thresh=tol, **inputs)
    return replace(fit, value=(fit.value["coefs"].swapaxes(0, 1), fit.value["intercepts"].T))


def path(w: Workload, alphas: Array, variant: str | None, tol: float) -> Timed:
    """Coefficients and intercepts at each of `alphas`. Without a `variant`, glmnet chooses."""
    return _run("glmnet", [VARIANTS[w.family][variant] if variant else ""], w, alphas, tol)


def cross_validation(
    w: Workload, alphas: Array, variant: str | None, folds: Array, forked: bool, tol: float
) -> Timed:
    """The path on all rows, after cross-validation on `folds`, which count from 0."""
    algorithm = VARIANTS[w.family][variant] if variant else ""
    arguments = [algorithm, "foldid = folds + 1", "parallel = forked"]
    return _run("cv.glmnet", arguments, w, alphas, tol, folds=folds, forked=forked)


def single(w: Workload, tol: float, points: int) -> Timed:
    """One fit, as the last of `points` warm starts. Not for a Gaussian ridge, which it rescales."""
    top = alpha_max(w.X, w.y, w.family) / w.l1_ratio if w.l1_ratio else 1000 * w.alpha
    fit = _run("glmnet", [], w, np.geomspace(w.alpha, top, points)[::-1], tol)
    return replace(fit, value=tuple(part[-1] for part in fit.value))

"""python -m tests.many.generated COUNT FIRST_SEED: groups and resamples against R, each at its
defaults. R fits each group apart, and resamples with the sandwich package."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import aamd
from bench import r
from tests.support.tally import tally

FAMILIES = ["gaussian", "binomial", "poisson", "quasipoisson", "gamma"]
KINDS = ["groups", "jackknife", "jackknife by clusters", "bootstrap by clusters"]
# In standard errors: R's own iterations, and the noise of 250 and 1,000 resamples.
CLOSE, DRAWN = 0.01, 0.2

_CODE = """
conclude <- function(file, formula, family, kind) {
  rows <- read.csv(file, stringsAsFactors = TRUE)
  family <- if (family == "gamma") Gamma("log") else get(family)()
  formula <- as.formula(formula)
  fit <- function(rows) glm(formula, family, rows, weights = wt)
  if (kind == "groups") {
    fits <- lapply(split(rows, rows$g), \\(own) suppressWarnings(fit(own)))
    table <- do.call(rbind, lapply(fits, \\(own) coef(summary(own))[, c(1, 2, 4)]))
    return(c(table, unsplit(lapply(fits, fitted), rows$g)))
  }
  whole <- suppressWarnings(glm(formula, family, rows, weights = wt, epsilon = 1e-12, maxit = 99))
  cluster <- if (kind != "jackknife") rows$g
  V <- suppressWarnings(
    if (kind == "bootstrap by clusters") vcovBS(whole, cluster)
    else vcovJK(whole, cluster, center = "estimate"))
  errors <- sqrt(diag(V))
  dof <- if (!is.null(cluster)) length(unique(cluster)) - 1
         else if (family$family %in% c("binomial", "poisson")) Inf else df.residual(whole)
  c(coef(whole), errors, 2 * pt(-abs(coef(whole) / errors), dof), fitted(whole))
}
set.seed(1)
cases <- read.csv(file.path(folder, "cases.csv"))
found <- Map(conclude, file.path(folder, cases$name), cases$formula, cases$family, cases$kind)
setNames(found, cases$name)
"""


def draw(seed):
    rng = np.random.default_rng(seed)
    family, kind = rng.choice(FAMILIES), KINDS[seed % len(KINDS)]
    groups = rng.integers(2, 7) if kind == "groups" else rng.integers(15, 40)
    n = groups * rng.integers(100, 200) if kind == "groups" else rng.integers(120, 300)
    rows = pd.DataFrame({"x": rng.normal(size=n), "f": rng.choice([*"abc"], n)})
    rows["g"] = rng.permutation(n) % groups
    rows["z"] = rng.uniform(size=n) * 10.0 ** rng.integers(-2, 4) + rng.choice([0, 100])
    rows["wt"] = rng.integers(1, 4, n) if rng.random() < 0.4 else 1
    t = rng.normal(0, 0.3, groups)[rows.g] + rng.choice([0, 0.4]) * rows.x + 0.3 * (rows.f == "b")
    rows["y"] = {
        "gaussian": t + rng.normal(size=n) * (1 + rows.x.abs()),
        "binomial": 1 * (t + rng.logistic(size=n) > 0),
        "gamma": rng.gamma(3, np.exp(t)),
    }.get(family, rng.poisson(np.exp(1 + t)))
    return (
        rows,
        str(rng.choice(["y ~ x", "y ~ x + z", "y ~ f + x", "y ~ f * x"])),
        str(family),
        kind,
    )


def _ours(rows, formula, family, kind):
    if kind == "groups":
        fits = aamd.glm_by(formula, rows, family, by="g", weights="wt")
        return fits.to_frame(), fits.predict(rows)
    options = {"covariance": kind.split()[0], "clusters": "g" if "clusters" in kind else None}
    fit = aamd.glm(formula, rows, family, weights="wt", **options)
    return fit.summary().to_frame(), fit.predict(rows)


def _compare(case, theirs):
    frame, means = _ours(*case)
    estimates, errors, p_values = theirs[: -len(means)].reshape(3, -1)
    close = DRAWN if "bootstrap" in case[3] else CLOSE
    agrees = (
        (np.abs(frame.estimate - estimates) <= CLOSE * errors).all()
        and np.allclose(frame.std_error, errors, close, 0)
        and np.allclose(frame.p_value, p_values, 0, close / 2)
        and np.allclose(means, theirs[-len(means) :], 1e-3, 1e-6)
    )
    return "agrees" if agrees else "fault"


def run(seeds):
    cases = {f"case{seed}": draw(seed) for seed in seeds}
    with tempfile.TemporaryDirectory() as folder:
        for name, (rows, *_) in cases.items():
            rows.to_csv(Path(folder, name), index=False)
        listed = [(name, *own[1:]) for name, own in cases.items()]
        index = pd.DataFrame(listed, columns=["name", "formula", "family", "kind"])
        index.to_csv(Path(folder, "cases.csv"), index=False)
        found = r.run(_CODE, ["sandwich", "fixest"], folder=folder).value
    return [(own[1:], _compare(own, found[name]), "") for name, own in cases.items()]


if __name__ == "__main__":
    sys.exit(tally(run, lambda case: case[2], "fault".__eq__, 100, *map(int, sys.argv[1:])))

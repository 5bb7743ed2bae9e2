"""Generated tables, and the same model of them in aamd and in R."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import aamd
from bench import r

# A tighter epsilon would also tighten R's test for aliased columns, so it starts again instead.
POLISHED = """polished <- function(..., start = NULL) {
    for (round in 1:10) {
        fit <- glm.fit(..., start = start)
        start <- replace(coef(fit), is.na(coef(fit)), 0)
    }
    fit
}
"""
# By name: the family here, and R's fit of the formula f to the table d with the weights w.
TIGHT = "weights = w, method = 'polished'"
FAMILIES = {
    "gaussian": ("gaussian", "lm(f, d, weights = w)"),
    "logistic": ("logistic", f"glm(f, binomial, d, {TIGHT})"),
    "probit": ("probit", f"glm(f, binomial('probit'), d, {TIGHT})"),
    "poisson": ("poisson", f"glm(f, poisson, d, {TIGHT})"),
    "quasipoisson": ("quasipoisson", f"glm(f, quasipoisson, d, {TIGHT})"),
    "quasibinomial": ("quasibinomial", f"glm(f, quasibinomial, d, {TIGHT})"),
    "gamma": ("gamma", f"glm(f, Gamma('log'), d, {TIGHT})"),
    "negative_binomial": ("negative_binomial", f"MASS::glm.nb(f, d, {TIGHT})"),
}


def drawn(family, seed, rows=300):
    """The column `twin` is aliased with a and b."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "a": rng.standard_t(6, rows),
            "b": rng.uniform(20, 24, rows),
            "g": rng.integers(4, size=rows),
            "h": rng.integers(3, size=rows),
            "o": rng.normal(0, 0.3, rows),
            "w": rng.uniform(0.5, 3, rows),
            "repeats": rng.integers(1, 4, rows),
        }
    )
    table["twin"] = 2 * table.a - table.b
    t = (0.4 * table.a + 0.2 * (table.b - 22) + 0.15 * table.g + table.o).to_numpy()
    if family == "cox":
        table["start"] = np.where(rng.random(rows) < 0.5, 0, rng.integers(8, size=rows))
        table["stop"] = table.start + np.ceil(10 * rng.exponential(np.exp(-t)))
        table["y"] = rng.random(rows) < 0.7
    elif family in ("logistic", "probit", "quasibinomial"):
        table["y"] = t > rng.logistic(size=rows)
    elif family == "gamma":
        table["y"] = rng.gamma(3, np.exp(t))
    elif family in ("gaussian", "quantile", "huber"):
        table["y"] = t + rng.normal(size=rows) * (1 + 0.3 * table.h)
    else:
        table["y"] = rng.poisson(np.exp(t + 1) * rng.gamma(3, 1 / 3, rows))
    return table.astype({"y": float})


def in_r(code, table, packages=(), **inputs):
    names = ", ".join(map(repr, table.columns))
    start = f"d <- as.data.frame(cells); names(d) <- c({names})\n"
    return r.run(POLISHED + start + code, packages, cells=table, **inputs).value


def fitted(formula, table, family, **options):
    return aamd.glm(formula, table, FAMILIES[family][0], **{"covariance": "model"} | options)


def close(ours, theirs, digits=5):
    """Relative to each value, or to a hundredth of the largest."""
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    assert ours.size == theirs.size
    least = 0.01 * np.nanmax(np.abs(theirs))
    assert_allclose(ours, theirs.reshape(ours.shape), 10.0**-digits, 10.0**-digits * least)


def same_tests(table, df, statistic, p_value, digits=5):
    frame = table.to_frame()
    assert frame.df.tolist() == np.ravel(df).tolist()
    close(frame.statistic, statistic, digits)
    assert_allclose(np.log(frame.p_value), np.log(np.ravel(p_value)), 10.0 ** (1 - digits), 1e-4)

"""Rescaling y, or a column of a formula, changes no default fit, choice of alpha or conclusion."""

import numpy as np
from numpy.testing import assert_allclose

import aamd
from tests.analysis.tables import drawn

FAMILIES = "gaussian", "huber", "quantile", "gamma", "quasipoisson", "tweedie", "logistic", "cox"
ERRORS = {}, {}, {"covariance": "HC1"}, {"clusters": "firm"}, {"clusters": ["firm", "h"]}


def check(seed):
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    table = drawn(family, seed, int(rng.integers(60, 300))).assign(firm=lambda own: own.index % 11)
    unit, *units = 10.0 ** rng.uniform(-8, 8, 4)
    unit = 1.0 if family in ("logistic", "cox") else unit
    other = table.assign(
        y=table.y * unit, a=table.a * units[0], b=table.b * units[1], o=table.o * units[2]
    )
    formula = ("Surv(stop, y)" if family == "cox" else "y") + " ~ a + b + o + a:o"
    if family != "quantile":  # With a factor its minimizer need not be unique.
        formula += rng.choice([" + C(g)", " | g"] if family != "cox" else [" + C(g)"])
    options = {"weights": "w"} if rng.random() < 0.3 else {}

    errors = {} if family == "quantile" else ERRORS[rng.integers(len(ERRORS))]
    errors = {} if family == "cox" and "covariance" in errors else errors
    fits = [aamd.glm(formula, own, family, **options, **errors) for own in (table, other)]
    tests = (fit.summary().to_frame().p_value.drop("Intercept", errors="ignore") for fit in fits)
    assert_allclose(*tests, rtol=5e-3, atol=1e-9)
    _same_predictions(*fits, table, other, unit, 1e-4)

    # The two parts of an elastic net have different units of y, so its l1_ratio has some too.
    l1_ratio = rng.choice(
        [0, 1] if unit != 1 and family in ("gaussian", "huber", "quantile") else [0, 0.5, 1]
    )
    cvs = [
        aamd.glm_cv(formula, own, family, l1_ratio=l1_ratio, cv=4, n_alphas=25, **options)
        for own in (table, other)
    ]
    assert_allclose(*(cv.alphas / cv.alphas[0] for cv in cvs), rtol=1e-3)
    curves = [cv.mean / cv.mean[0] for cv in cvs]
    assert_allclose(*curves, rtol=1e-3)
    if np.sort(curves[0])[1] > (1 + 1e-4) * curves[0].min():  # Else rounding may choose.
        _same_predictions(*cvs, table, other, unit, 1e-2)


def _same_predictions(fit, scaled, table, other, unit, share):
    expected = fit.predict(table)
    assert_allclose(
        scaled.predict(other) / unit, expected, atol=share * np.nanmax(np.abs(expected))
    )

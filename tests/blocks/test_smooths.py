"""Smooth terms, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.optimize import minimize_scalar

import aamd
from aamd._results.distributions import mixture_tail


@pytest.mark.parametrize("basis", ["cr", "tp"])
def test_a_knot_at_every_value_gives_the_smoothing_spline(table, basis):
    rows = table[:25].sort_values("u")
    curve = aamd.glm(f"y ~ s(u, bs='{basis}', k=25, sp=0.5)", rows).predict(rows)

    def apart(log):
        return np.abs(make_smoothing_spline(rows.u, rows.y, lam=np.exp(log))(rows.u) - curve).max()

    start = min(np.arange(-25, 5.0), key=apart)
    assert minimize_scalar(apart, (start - 1, start, start + 1), tol=1e-12).fun < 1e-6


def test_a_straight_line_is_an_answer(table):
    line = table.assign(y=table.u + aamd.glm("y ~ s(u, k=30, fx=TRUE)", table).residuals(table))
    fit, plain = aamd.glm("y ~ s(u)", line), aamd.glm("y ~ u", line)
    assert fit.edf == {"s(u)": 1}
    assert fit.smoothing["s(u)"] == np.inf
    assert_allclose(
        fit.predict(line, interval="prediction"), plain.predict(line, interval="prediction")
    )
    expected = plain.test("u").to_frame()[["df", "statistic", "p_value"]]
    assert_allclose(fit.test("s(u)").to_frame(), expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "formula", ["s(u, bs='cr') + s(x, by=f) + f + (1 | h)", "te(u, x) + s(u, by=h)"]
)
def test_repeated_values_take_other_products_to_the_same_fit(table, family, formula):
    rounded = table.round({"u": 1, "x": 1}).assign(y=table["count"])
    rounded["x"] = rounded.x.clip(-0.5, 0.5)
    fit = aamd.glm(f"y ~ {formula}", rounded, family, sample_weight=np.full(240, 6))
    long = aamd.glm(f"y ~ {formula}", rounded.loc[rounded.index.repeat(6)], family)
    assert_allclose(
        long.predict(rounded, interval="confidence"),
        fit.predict(rounded, interval="confidence"),
        atol=2e-3,
    )


@pytest.mark.parametrize(("basis", "sign"), [("mpi", 1), ("mpd", -1)])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_monotone_smooth_is_the_constrained_p_spline(table, basis, sign, family):
    y = table["count"].to_numpy()
    fit = aamd.glm(f"count ~ x + s(u, bs='{basis}')", table, family)
    free = aamd.glm("count ~ x + s(u, bs='ps')", table, family)
    assert_allclose(fit.smoothing["s(u)"], free.smoothing["s(u)"])
    low, width = table.u.min() - np.ptp(table.u) / 1000, np.ptp(table.u) * 1.002 / 7
    B = BSpline.design_matrix(table.u, low + width * np.arange(-3, 11), 3).toarray()
    cp = pytest.importorskip("cvxpy")
    a, slope = cp.Variable(10), cp.Variable()
    t = B @ a + slope * table.x.to_numpy()
    loss = cp.sum_squares(t - y) / 2 if family == "gaussian" else cp.sum(cp.exp(t)) - y @ t
    # The penalty is scaled by its largest column sum, which is 16.
    penalty = fit.smoothing["s(u)"].item() / 16 * cp.sum_squares(cp.diff(a, 2)) / 2
    problem = cp.Problem(cp.Minimize(loss + penalty), [sign * cp.diff(a) >= 0])
    problem.solve("CLARABEL")
    assert_allclose(fit.predict(table, linear=True), t.value, atol=2e-3)
    assert_allclose(fit.fun, problem.value, rtol=1e-7)
    assert fit.gap < 1e-6
    assert 0 <= fit.edf["s(u)"] + 1e-9 < free.edf["s(u)"]
    assert (sign * np.diff(fit.predict({"u": np.linspace(-1, 2, 300), "x": 0})) > -1e-12).all()


def test_a_random_effect_beside_a_smooth_is_mgcvs(table):
    fit, other = (
        aamd.glm(f"count ~ s(u) + {own}", table, "poisson") for own in ("(1 | g)", "s(g, bs='re')")
    )
    assert_allclose([*fit.edf.values()], [other.edf["s(u, k=10)"], other.edf["s(g)"]])
    assert_allclose(fit.variances["g"], other.variances["g"])


def test_a_term_that_a_smooth_repeats_costs_it_its_line(table):
    fit, other = aamd.glm("y ~ s(u)", table), aamd.glm("y ~ u + s(u)", table)
    assert_allclose(other.predict(table), fit.predict(table), atol=1e-5)
    assert_allclose(other.edf["s(u)"], fit.edf["s(u)"] - 1, atol=1e-3)


def test_a_cycle_with_given_ends(table):
    period = 1.25  # noqa: F841  The formula reads it.
    fit = aamd.glm("y ~ s(u, bs='cc', knots=c(0, period))", table)
    assert_allclose(*fit.predict({"u": [0, 0.3, 1.25, -0.95]}).reshape(2, 2))


def test_many_distinct_values_and_other_units():
    rng = np.random.default_rng(0)
    x = rng.random(9000)
    table = {"x": x, "far": 1e9 + 1e6 * x, "y": np.sin(7 * x) + rng.normal(size=9000)}
    curves = [
        aamd.glm(f"y ~ s({own})", table).predict(table, interval="confidence")
        for own in ("x", "far")
    ]
    assert_allclose(*curves, atol=1e-5)
    assert (np.abs(curves[0][:, 0] - np.sin(7 * x)) < np.ptp(curves[0], axis=1)).all()


def test_a_function_of_the_users_keeps_its_name(table):
    s = np.square  # noqa: F841  The formula reads it.
    assert_allclose(aamd.glm("y ~ s(u)", table).x, aamd.glm("y ~ I(u**2)", table).x)


def test_the_band_is_that_of_the_centred_curve(table):
    fit = aamd.glm("y ~ s(u) + te(x, h, k=3)", table)
    curve, surface = aamd.plot.smooths(fit)
    u, values = curve.lines[0].get_data()
    assert_allclose(np.diff(values), np.diff(fit.predict({"u": u, "x": 0, "h": 0})), atol=1e-12)
    assert abs(np.interp(table.u, u, values).mean()) < 1e-3
    assert (surface.get_xlabel(), surface.get_ylabel()) == ("x", "h")


@pytest.mark.parametrize(
    ("statistic", "count", "dof"), [(3.84, 1, np.inf), (1, 1, 9), (300, 4, 50)]
)
def test_the_tail_of_a_mixture(statistic, count, dof):
    exact = stats.f.sf(statistic / count, count, min(dof, 1e9))
    assert_allclose(mixture_tail(statistic, np.ones(count), dof), exact, rtol=0.04)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(h)", "7 distinct values, but k is 10. Lower k to 7"),
        ("s(I(0 * u), bs='ps')", "1 distinct values"),
        ("s(f)", "is a factor"),
        ("s(u, k=2)", "at least 3"),
        ("s(u, bs='ad')", "must be one of"),
        ("s(u, x, bs='cr')", "must be one of 'tp'"),
        ("s(u, pc=0)", "not pc"),
        ("s()", "needs variables"),
        ("s(u) + te(u, x)", "overlap"),
        ("s(u):f", "a term of its own"),
        ("te(u, x, sp=c(1, -1))", "all its strengths"),
        ("te(u, x, k=c(3, 4, 5))", "one value, or 2"),
        ("s(log(0 * u))", "infinite value in row 0"),
        ("s(u, k=10**7)", "numbers, text or names"),
        ("ti(u, x)", "there are s, te"),
    ],
)
def test_refusals(table, term, message):
    with pytest.raises(ValueError, match=message):
        aamd.glm(f"y ~ {term}", table)


def test_what_does_not_combine(table):
    fit = aamd.glm("y ~ s(u, by=f) + s(x, bs='mpi')", table)
    for call, message in [
        (lambda: aamd.glm("y ~ s(u)", table, reml=False), "REML only"),
        (lambda: aamd.anova(aamd.glm("y ~ 1", table), fit), "no likelihood ratio"),
        (lambda: fit.test("s(x)"), "monotone"),
        (lambda: fit.predict(table.assign(f="d")), "did not see"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()

"""The first seeds of the comparisons with R, the stress run and the sweep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from aamd.families import Tweedie
from bench import r
from tests import stress, sweep
from tests.links import generated


def test_conclusions_are_those_of_r():
    outcomes = generated.run(range(60))
    assert not [own for own in outcomes if own[1] in ("differs", "fault")]
    assert sum(outcome == "agrees" for _, outcome, _ in outcomes) > 55


def test_random_problems():
    outcomes = map(stress.check, range(stress.FIRST_OF_LINKS, stress.FIRST_OF_LINKS + 48))
    assert not [str(outcome) for outcome in outcomes if outcome.faults]


def test_a_slice_of_the_sweep():
    outcomes = [o for name in sweep.table_names()[3::170] for o in sweep.check(name, links=True)]
    assert any(o.ending == "on the edge" for o in outcomes)
    assert not [o for o in outcomes if o.fault not in (None, "slow")]


@pytest.mark.parametrize(("power", "dispersion"), [(1.1, 1), (1.5, 3), (1.5, 0.001), (1.9, 1)])
def test_tweedies_power_and_likelihood_are_mgcvs(power, dispersion):
    rng = np.random.default_rng(0)
    mean = np.exp(1 + (x := rng.normal(size=400)) / 2)
    amounts = rng.poisson(mean ** (2 - power) / (2 - power) / dispersion)
    y = rng.gamma(
        amounts * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    )
    code = """ml <- gam(y ~ x, family = tw(), method = "ML"); usual <- gam(y ~ x, family = tw())
        list(power = ml$family$getTheta(TRUE), aic = AIC(ml), errors = sqrt(diag(vcov(usual))))"""
    theirs = r.run(code, ["mgcv"], x=x, y=y).value
    fit = aamd.glm("y ~ x", {"x": x, "y": y}, Tweedie(power=None))
    assert_allclose([fit.power, fit.aic], [*theirs["power"], *theirs["aic"]], atol=2e-3)
    # Our dispersion is Pearson's, and theirs that of the likelihood.
    assert_allclose(fit.std_errors[::-1], theirs["errors"], rtol=0.06)
    given = aamd.glm("y ~ x", {"x": x, "y": y}, Tweedie(fit.power))
    assert_allclose([given.log_likelihood, given.aic + 2], [fit.log_likelihood, fit.aic], rtol=1e-9)


def test_cloglog_beside_effects_is_lme4s_and_fixests(table):
    code = """rows <- data.frame(y, x, g)
        mixed <- glmer(y ~ x + (1 | g), rows, binomial("cloglog"))
        fixed <- feglm(y ~ x | g, rows, binomial("cloglog"), vcov = "iid", notes = FALSE)
        list(mixed = coef(summary(mixed))[2, 1:2], fixed = coef(fixed))"""
    theirs = r.run(code, ["lme4", "fixest"], y=table.event, x=table.x, g=table.g).value
    mixed = aamd.glm("event ~ x + (1 | g)", table, "binomial", link="cloglog")
    assert_allclose([mixed.coef[0], mixed.std_errors[0]], theirs["mixed"], rtol=0.01)
    fixed = aamd.glm("event ~ x | g", table, "binomial", link="cloglog")
    assert_allclose(fixed.coef, theirs["fixed"], rtol=1e-3)

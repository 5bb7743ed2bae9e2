"""Tests between nested models, by the change of their deviances."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._design.loss import Loss
from .._input.reals import NOTHING
from .._results.fit import Fit, all_observations, has_instruments, is_on_edge, rank_of, traits_of
from .._results.fitted_rows import FittedRows
from .._results.formats import stored_design
from .._results.glm_result import GLMResult
from .._results.hypotheses import HypothesisTable, has_sampling_weights, tabulate_tests, terms_of
from .._results.uncertainty import require_free
from ..families import NegativeBinomial, Tweedie
from .model import Model
from .settings import Settings, choice

# A share of the null deviance that is well above what a fit may miss its minimum by.
_SAME_DEVIANCE = 1e-6


class _Step(NamedTuple):
    """A model's place in a comparison."""

    deviance: float
    rank: float


def anova(
    *fits: GLMResult, data: Any = None, kind: str = "sequential", **rows: Any
) -> HypothesisTable:
    """Test nested models against each other, or the terms of one.

    The tests are F where the family estimates a dispersion, and else likelihood ratios. They take
    the rows as independent, with the family's variance; `GLMResult.test` uses a fit's own errors.

    Parameters
    ----------
    *fits : GLMResult
        Several fits to the same rows, each nested in the next, are tested each against the one
        before. The terms of a single fit are tested by fitting it again without them.
    data : table, optional
        For a single fit, that of the fit. For one from `solve_glm`, give `X` and `y`.
    kind : {"sequential", "drop"}
        Add each term in order, as R's `anova` does. Or drop each that is in no interaction, as
        `drop1` does.
    **rows
        As for `GLMResult.residuals`.

    Returns
    -------
    HypothesisTable
    """
    drops = bool(choice(kind, "kind", ("sequential", "drop")))
    if not fits or not all(isinstance(fit, GLMResult) for fit in fits):
        raise TypeError("anova takes results of glm or solve_glm; give their table as data=...")
    if len(fits) == 1 and fits[0]._blocks:
        raise ValueError(
            "for a term beside random effects or smooths, use fit.test; or compare two fits"
        )
    for fit in fits:
        _check(fit)
    if len(fits) == 1:
        table = _test_terms(FittedRows(fits[0], data, rows), drops)
    elif drops:
        raise ValueError('kind="drop" is for the terms of a single fit')
    else:
        table = _test_fits(fits)
    if any(fit._errors not in (None, "model") for fit in fits):
        table._notes.append("These tests do not use the robust errors, as fit.test does.")
    return table


def _check(fit: Fit) -> None:
    require_free(fit, "a test of deviances")
    if fit._setup is None:
        raise ValueError("this result was stored before version 0.3. For this, fit it again")
    if fit._blocks and fit._blocks["is_additive"]:
        raise ValueError(
            "fits with smooths have no likelihood ratio with a known distribution. Use the "
            "summary's tests or fit.test, or compare their aic"
        )
    if fit._blocks and fit._blocks["is_reml"]:
        raise ValueError("REML criteria do not compare between models. Fit each with reml=False")
    if has_instruments(fit):
        raise ValueError(
            "two-stage least squares minimizes no deviance, so it has no such test. Use fit.test"
        )
    if not traits_of(fit).has_variances or (traits_of(fit).quadratic and fit.coef.ndim > 1):
        raise ValueError(
            "the deviance of the Huber, quantile and squared hinge families, and of several "
            "responses, is no "
            "log-likelihood, so it has no test. With a covariance, use fit.test"
        )
    if has_sampling_weights(fit) or abs((n := fit.n_observations or 0) - round(n)) > 1e-6:
        raise ValueError(
            "a test of deviances takes this fit's weights for counts of rows, but they are not "
            "whole. Give them as weights=, and use fit.test"
        )
    if (fit._errors or "").startswith("clustered"):
        raise ValueError(
            "a test of deviances takes the rows as independent, but this fit has clusters. Use "
            "fit.test, which takes its errors"
        )


def _step(fit: Fit) -> _Step:
    assert fit.family is not None
    rank, by_likelihood = rank_of(fit), Loss(fit.family).estimates_theta
    # With a theta for each fit, only the likelihoods compare.
    deviance = fit.log_likelihood and -2 * fit.log_likelihood if by_likelihood else fit.deviance
    if rank is None or deviance is None:
        raise ValueError('this comparison needs more of each fit. Fit with covariance="model"')
    return _Step(deviance, rank)


def _likelihood_step(fit: Fit) -> _Step:
    """Variances count as parameters."""
    if fit.log_likelihood is None or fit.aic is None:
        raise ValueError('this comparison needs more of each fit. Fit with covariance="model"')
    return _Step(-2 * fit.log_likelihood, round(fit.aic / 2 + fit.log_likelihood))


def _tabulate_ratios(names: list[str], pairs: list[tuple[_Step, _Step]]) -> HypothesisTable:
    dfs = [large.rank - small.rank for small, large in pairs]
    gains = [max(small.deviance - large.deviance, 0.0) for small, large in pairs]
    table = tabulate_tests("Likelihood ratio tests of nested models", names, dfs, gains)
    table._columns = {"df": table._columns["df"], "deviance": np.array(gains)} | table._columns
    return table


def _tabulate(
    title: str,
    names: list[str],
    pairs: list[tuple[_Step, _Step]],
    largest: Fit,
    by_deviance: bool = False,
) -> HypothesisTable:
    """Each pair has the smaller model first. The dispersion is Pearson's, unless `by_deviance`."""
    assert largest.family is not None
    assert largest.n_observations is not None
    assert largest.deviance is not None
    loss, dof = Loss(largest.family), largest.residual_dof
    dof = largest.n_observations - (rank_of(largest) or 0) if dof is None else dof
    dfs = [large.rank - small.rank for small, large in pairs]
    gains = [max(small.deviance - large.deviance, 0.0) for small, large in pairs]
    facts = [f"Residual deviance: {largest.deviance:.7g} on {dof:.15g} degrees of freedom"]
    if not loss.traits.dispersion:
        table = tabulate_tests(f"Likelihood ratio tests {title}", names, dfs, gains)
    elif dof <= 0:
        raise ValueError("the model fits every row, so nothing is left to estimate a dispersion")
    else:
        by_deviance = by_deviance or loss.traits.quadratic
        dispersion = largest.deviance / dof if by_deviance else largest.dispersion
        if dispersion is None:
            raise ValueError('an F test needs the dispersion. Fit with covariance="model"')
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.divide(gains, np.multiply(dfs, dispersion))
        table = tabulate_tests(f"F tests {title}", names, dfs, ratios.tolist(), dof)
        facts.append(f"Dispersion: {dispersion:.7g}")
    table._columns = {"df": table._columns["df"], "deviance": np.array(gains)} | table._columns
    table._facts = facts
    return table


def _test_fits(fits: tuple[GLMResult, ...]) -> HypothesisTable:
    first = fits[0]
    if len({(repr(fit.family), fit.link) for fit in fits}) > 1:
        raise ValueError("the fits must have the same family and link to be nested")
    # Dask has no checksum, and a table without incomplete rows marks none as kept.
    marks = ({(fit._setup or {})[key] for fit in fits} - {None} for key in ("checksum", "kept"))
    counts = [all_observations(fit) or 0.0 for fit in fits]
    if max(map(len, marks)) > 1 or not math.isclose(min(counts), max(counts), rel_tol=1e-12):
        raise ValueError(
            "the fits must be on the same rows, with the same outcomes, weights and strata, but "
            f"they differ (n = {', '.join(f'{count:.15g}' for count in counts)}). If rows were "
            "dropped for missing values, drop them from the table first"
        )
    is_mixed = any(fit._blocks for fit in fits)
    # With a power for each fit, only the likelihoods compare.
    by_likelihood = is_mixed or (first.family is not None and Loss(first.family).estimates_power)
    steps, pairs = [*map(_likelihood_step if by_likelihood else _step, fits)], []
    noise = _SAME_DEVIANCE * max(first.null_deviance or 0, first.deviance or 0)
    for k, pair in enumerate(pairwise(steps), 1):
        small, large = sorted(pair, key=lambda step: step.rank)
        gain = small.deviance - large.deviance
        if gain < -noise or (small.rank == large.rank and gain > noise):
            raise ValueError(
                f"models {k} and {k + 1} are not nested: neither has both more coefficients and "
                "a lower deviance. Compare their aic"
            )
        pairs.append((small, large))
    largest = fits[max(range(len(fits)), key=lambda k: steps[k].rank)]
    names = [f"model {k + 1} against {k}" for k in range(1, len(fits))]
    table = (
        _tabulate_ratios(names, pairs)
        if by_likelihood
        else _tabulate("of nested models", names, pairs, largest)
    )
    table._notes += [
        "A test that a variance is 0 is conservative: its p-value is about twice too large."
    ] * is_mixed
    formulas = ((fit._reader or {}).get("formula") for fit in fits)
    table._facts[:0] = [f"Model {k}: {own}" for k, own in enumerate(formulas, 1) if own]
    return table


def _outermost(fit: Fit) -> list[str]:
    """The terms that no other contains."""
    if (design := stored_design(fit._reader)) is None or design.formula is None:
        return list(terms_of(fit))
    members = {term.name: set(term.members) for term in design.terms}
    return [name for name, own in members.items() if not any(own < x for x in members.values())]


def _test_terms(rows: FittedRows, drops: bool) -> HypothesisTable:
    fit, terms, table = rows.fit, terms_of(rows.fit), rows.cases.table()
    if rows.setup["has_bounds"]:
        raise ValueError("a smaller model might meet the bounds, and mislead. Fit without them")
    if not terms:
        raise ValueError("the model has no term to test")
    assert fit.family is not None
    family = fit.family if fit.theta is None else NegativeBinomial(fit.theta)
    family = family if fit.power is None else Tweedie(fit.power)
    factors = np.ones(len(fit.coef)) * (
        rows.setup["penalty_factor"] if rows.setup["penalty_factor"].size else 1
    )

    def refit(left_out: range, start: Fit) -> GLMResult:
        own = factors.copy()
        own[left_out.start : left_out.stop] = math.inf
        model = Model(
            family, 0.0, 0.0, fit.x.size > fit.coef.size, own, covariance="model", link=fit._link
        )
        model.precision, model.shortest = rows.setup.get("precision", NOTHING), False
        smaller = model.solve(table, start.x, Settings())
        if not smaller.success:
            raise ValueError(f"a smaller model did not converge: {smaller.message}")
        if is_on_edge(smaller):
            raise ValueError(
                "a smaller model lies on the edge of the link's domain, and would mislead"
            )
        return smaller

    whole = refit(range(0), fit)
    if drops:
        names = _outermost(fit)
        pairs = [(_step(refit(terms[name], whole)), _step(whole)) for name in names]
        return _tabulate("of dropping each term", names, pairs, whole, by_deviance=True)
    last, steps = whole, [_step(whole)]
    for own in reversed(terms.values()):
        last = refit(range(own.start, len(factors)), last)
        steps.insert(0, _step(last))
    return _tabulate("of adding each term in order", list(terms), list(pairwise(steps)), whole)

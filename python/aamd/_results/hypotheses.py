"""Tests on one fit, and the table that holds any tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._input.arrays import as_floats
from .._input.labels import listing
from .._input.reals import Floats, check_finite
from .block_tests import has_satterthwaite, joint_dof, smooth_test
from .blocks import ByTerm
from .display import Display, p_text
from .distributions import chi_square_tail, critical_value, f_tail
from .estimates import against_first_class
from .fit import (
    Fit,
    all_observations,
    coefficient_names,
    doubts_of,
    has_constant,
    has_instruments,
    rank_of,
    tied_classes,
    traits_of,
)
from .fitted_rows import FittedRows
from .remarks import UNTRUSTED, Doubt
from .uncertainty import contrast_errors, require_covariance, require_free, whitened

_REDUNDANT = 1e-13  # The singular value of contrasts of length 1 that repeat each other.
_SINGULAR = 1e-11  # The pivot of a correlation matrix that is only rounding.


class HypothesisTable(Display):
    """Tests, one in each row. Print it, show it in a notebook, or take `to_frame`.

    The columns are `df`, `statistic` and `p_value`, and from `anova` also the change of the
    `deviance`. A test with no degree of freedom has NaN. One contrast also has its `estimate`,
    `std_error`, `lower` and `upper`, and a table of averages has the columns of a summary.
    """

    __module__ = "aamd"


def tabulate_tests(
    title: str,
    names: Sequence[str],
    dfs: Sequence[float],
    statistics: Sequence[float],
    dof: float | None = None,
) -> HypothesisTable:
    """F tests if there is a `dof` for the denominator, and else chi-square ones."""
    tests = [(x if df else math.nan, df) for x, df in zip(statistics, dfs, strict=True)]
    columns = {
        "df": dfs,
        "statistic": [x for x, _ in tests],
        "p_value": [chi_square_tail(*t) if dof is None else f_tail(*t, dof) for t in tests],
    }
    arrays = {name: np.array(own, dtype=np.float64) for name, own in columns.items()}
    return HypothesisTable(title, list(names), arrays, [], [])


def terms_of(fit: Fit) -> dict[str, range]:
    """Without a table, each column is one."""
    terms = fit.terms
    return {f"x{j}": range(j, j + 1) for j in range(len(fit.coef))} if terms is None else terms


def _chi_square(deviations: Floats, covariance: Floats) -> float:
    """NaN unless the covariance is positive definite."""
    variances = covariance.diagonal()
    if not (variances > 0).all():
        return math.nan
    scales = np.sqrt(variances)
    try:
        lower = np.linalg.cholesky(covariance / scales / scales[:, None])
    except np.linalg.LinAlgError:
        return math.nan
    if (np.square(lower.diagonal()) < _SINGULAR).any():
        return math.nan
    return float(np.square(np.linalg.solve(lower, deviations / scales)).sum())


def places_of(fit: Fit, name: str) -> list[int]:
    """In x, of a term or a coefficient. Either spans all classes, unless it names one."""
    width, names = math.prod(fit.coef.shape[1:]), coefficient_names(fit)
    terms = terms_of(fit)
    if name not in terms and (fit._reader or {}).get("formula"):
        # As in R, an interaction is named in the order in which its variables first appear.
        members = sorted(name.split(":"))
        name = next((own for own in terms if sorted(own.split(":")) == members), name)
    if name in terms:
        return list(range(terms[name].start * width, terms[name].stop * width))
    if width > 1 and name not in names:
        names = [own.rpartition(" | ")[0] for own in names]
    if places := [j for j, own in enumerate(names) if own == name]:
        return places
    if any(name == state["name"] for state in fit._effects):
        raise ValueError(f"{name!r} is absorbed, so it has no errors. Compare two fits with anova")
    raise ValueError(f"the fit has no term or coefficient {name!r}. It has {listing([*terms])}")


def _contrasts(fit: Fit, hypothesis: Any) -> Floats:
    """A row for each, and a column for each entry of x."""
    if hasattr(hypothesis, "items"):
        entries = [(str(name), as_floats(own, "a contrast")) for name, own in hypothesis.items()]
        matrix = np.zeros((max((own.size for _, own in entries), default=1), fit.x.size))
        for name, own in entries:
            if len(places := places_of(fit, name)) != 1:
                raise ValueError(f"{name!r} has {len(places)} coefficients; a contrast names each")
            matrix[:, places[0]] += own
    else:
        matrix = np.atleast_2d(as_floats(hypothesis, "a contrast"))
        if matrix.ndim != 2 or matrix.shape[1] not in (fit.x.size, fit.coef.size):
            raise ValueError(
                f"contrasts need a column for each of the {fit.x.size} entries of x, in which any "
                f"intercept is last and may be left out, but their shape is {matrix.shape}"
            )
        matrix = np.pad(matrix, ((0, 0), (0, fit.x.size - matrix.shape[1])))
    check_finite(matrix, "a contrast")
    return matrix


def _wald(fit: Fit, contrasts: Floats, values: Floats) -> tuple[int, float]:
    """The degrees of freedom, and the statistic."""
    outer, inner = whitened(fit)
    contrasts = against_first_class(fit, contrasts)
    deviations = contrasts @ fit.x - values
    images = contrasts * outer if outer.ndim == 1 else contrasts @ outer
    used = np.flatnonzero(images.any(axis=0))
    if not used.size or not np.isfinite(images).all():
        return len(contrasts), math.nan
    lengths = np.linalg.norm(images, axis=1)
    lengths[lengths == 0] = 1
    images, deviations = images[:, used] / lengths[:, None], deviations / lengths
    inner = inner[np.ix_(used, used)]
    if np.count_nonzero(images) == used.size == len(images) and images.any(axis=1).all():
        return used.size, _chi_square(images.T @ deviations, inner)
    left, sizes, right = np.linalg.svd(images, full_matrices=False)
    kept = sizes > _REDUNDANT * len(images)
    if not kept.all() and kept.sum() < np.linalg.matrix_rank(contrasts):  # Too few resamples.
        return len(contrasts), math.nan
    left, right, along = left[:, kept], right[kept], left[:, kept].T @ deviations
    if np.abs(deviations - left @ along).max() > 1e-6 * (1 + np.abs(deviations).max()):
        raise ValueError("the contrasts depend on each other, and their values contradict that")
    return len(right), _chi_square(along / sizes[kept], right @ inner @ right.T)


def _tabulate_wald(fit: Fit, name: str, df: int, chi_square: float, dof: float) -> HypothesisTable:
    if dof == math.inf:
        return tabulate_tests(
            f"Wald chi-square test. Errors: {fit._errors}", [name], [df], [chi_square]
        )
    title = f"Wald F test, with {round(dof, 2):.15g} degrees of freedom left. Errors: {fit._errors}"
    return tabulate_tests(title, [name], [df], [chi_square / df], dof)


def _selection(fit: Fit, places: Sequence[int]) -> Floats:
    matrix = np.zeros((len(places), fit.x.size))
    matrix[range(len(places)), places] = 1
    return matrix


def _test_of_smooth(fit: Fit, hypotheses: tuple[Any, ...], value: Any) -> HypothesisTable | None:
    """None unless that is what they name."""
    smooths = fit._blocks["smooths"] if fit._blocks else []
    places = ByTerm({own["name"]: k for k, own in enumerate(smooths)})
    for name in (own for own in hypotheses if isinstance(own, str)):
        with suppress(KeyError):
            df, statistic, p_value = smooth_test(fit, places[name])
            if len(hypotheses) > 1 or np.any(value) or math.isnan(p_value):
                raise ValueError(
                    "a smooth is tested alone and against 0, and a monotone one not at all"
                )
            columns = {"df": [round(df, 2)], "statistic": [statistic], "p_value": [p_value]}
            title = "Wood's test that a smooth is 0"
            return HypothesisTable(
                title, [name], {k: np.array(v) for k, v in columns.items()}, [], []
            )
    return None


def wald_test(fit: Fit, hypotheses: tuple[Any, ...], value: Any, level: float) -> HypothesisTable:
    require_covariance(fit, "a Wald test")
    if (table := _test_of_smooth(fit, hypotheses, value)) is not None:
        return table
    lacks_error, classes = doubts_of(fit) != Doubt.NONE, tied_classes(fit)
    is_first_class = (np.arange(fit.x.size) % classes == 0) & (classes > 1)
    lacks_error &= ~is_first_class
    parts, titles, skipped = [], [], False
    for hypothesis in hypotheses:
        is_list = isinstance(hypothesis, list | tuple) and all(
            isinstance(own, str | dict) for own in hypothesis
        )
        for own in hypothesis if is_list else [hypothesis]:
            titles.append(own if isinstance(own, str) else "contrasts")
            if isinstance(own, str):
                places = [j for j in places_of(fit, own) if not is_first_class[j]]
                parts.append(_selection(fit, [j for j in places if not lacks_error[j]]))
                skipped |= bool(lacks_error[places].any())
            else:
                parts.append(_contrasts(fit, own))
    if not parts:
        raise TypeError("name a term or a coefficient, or give contrasts")
    contrasts, names = np.vstack(parts), coefficient_names(fit)
    if unknown := [names[j] for j in np.flatnonzero(lacks_error & contrasts.any(axis=0))]:
        raise ValueError(
            f"a contrast cannot use what is aliased or left out, or has no error: "
            f"{listing(unknown)}"
        )
    if not contrasts[:, ~is_first_class].any():
        raise ValueError(
            "nothing is left to test: the contrasts are zero, or all is aliased or has no error"
        )
    if fit.coef.ndim > classes and contrasts.reshape(-1, fit.coef.shape[1]).any(axis=0).sum() > 1:
        raise ValueError(
            "several responses are separate models, with no covariance between them. Test one at "
            f"a time, as {names[contrasts.any(axis=0).argmax()]!r}"
        )
    values = as_floats(value, "value")
    check_finite(values, "value")
    if values.size != 1 and values.shape != (len(contrasts),):
        raise ValueError(f"value must be a number or have {len(contrasts)} entries")
    df, statistic = _wald(fit, contrasts, values.ravel())
    if math.isnan(statistic):
        raise ValueError(
            f"the covariance of these {df} contrasts is not positive definite, so they have no "
            "joint test. With clusters, there must be more clusters than contrasts"
        )
    dof = joint_dof(fit, contrasts) if has_satterthwaite(fit) else fit._test_dof
    table = _tabulate_wald(fit, ", ".join(dict.fromkeys(titles)), df, statistic, dof)
    if len(contrasts) == 1:
        contrasts = against_first_class(fit, contrasts)
        estimate, error = contrasts @ fit.x, contrast_errors(fit, contrasts)
        reach = critical_value(level, dof) * error
        table._columns = {"estimate": estimate, "std_error": error} | table._columns
        table._columns |= {"lower": estimate - reach, "upper": estimate + reach}
    table._notes += ["What is aliased or has no error is not tested."] * skipped
    table._notes += [fit.message] * bool(fit.separating)
    return table


def has_sampling_weights(fit: Fit) -> bool:
    """Whether a Cox model's are not whole, and were not declared counts by model errors. Its
    partial likelihood then counts no events."""
    return fit._errors != "model" and "weights" in (fit._setup or {}).get("fractional", ())


def whole_model_test(fit: Fit) -> list[str]:
    """For the summary of a Gaussian or a Cox fit: any test against the null model."""
    family, rank = traits_of(fit), rank_of(fit)
    if (
        not (family.quadratic or family.is_survival)
        or fit.coef.ndim > 1
        or rank is None
        or fit._blocks
    ):
        return []
    if fit.deviance is None or fit.null_deviance is None or (rows := all_observations(fit)) is None:
        return []
    df, dof = rank - has_constant(fit), rows - rank
    gain = max(fit.null_deviance - fit.deviance, 0.0)
    by_wald = has_instruments(fit) or fit._errors != "model"
    if fit.covariance is not None and by_wald:
        doubts = doubts_of(fit)[: len(fit.coef)]
        slopes = np.flatnonzero(doubts == Doubt.NONE).tolist()
        if not slopes or np.isin(doubts, (*UNTRUSTED, Doubt.CONFOUNDED)).any():
            return []
        (df, statistic), dof = _wald(fit, _selection(fit, slopes), np.zeros(1)), fit._test_dof
        name, p_value = f"Wald chi-square({df})", f_tail(statistic / df, df, dof)
        if dof < math.inf:
            name, statistic = f"Wald F({df}, {dof:.15g})", statistic / df
    elif has_instruments(fit) or (family.is_survival and has_sampling_weights(fit)):
        return []
    elif family.is_survival:
        name, statistic, p_value = f"likelihood ratio({df:.15g})", gain, chi_square_tail(gain, df)
    elif df > 0 and dof > 0 and fit.deviance > 0:
        statistic = gain / df / (fit.deviance / dof)
        name, p_value = f"F({df:.15g}, {dof:.15g})", f_tail(statistic, df, dof)
    else:
        return []
    tested = "All but the effects" if fit._effects and by_wald else "Whole model"
    line = f"{tested}: {name} = {statistic:.6g}, p-value {p_text(p_value)}"
    return [line] if df > 0 and not math.isnan(statistic) else []


def proportional_hazards(fit: Fit, data: Any, given: dict[str, Any]) -> HypothesisTable:
    """The score test of adding x g(t), once the coefficients of x itself are profiled out."""
    if not traits_of(fit).is_survival:
        raise ValueError("only a Cox model has proportional hazards to test")
    require_free(fit, "a test of proportional hazards")
    if not len(fit.coef):
        raise ValueError("the model has no term to test")
    rows = FittedRows(fit, data, given)
    kept, _, _, scores, informations = rows.inspect("hazard_trend")
    weights = rows.cases.weights
    if weights is not None and (fit._errors not in (None, "model") or has_sampling_weights(fit)):
        # Such weights are no counts: the scores' variance has their squares.
        scores = scores * math.sqrt((rows.cases.y @ weights) / (rows.cases.y @ np.square(weights)))
    scales = np.sqrt(informations[0].diagonal())
    plain, mixed, timed = (own / scales / scales[:, None] for own in informations)
    scores = scores / scales[:, None]
    regression = np.linalg.solve(plain, mixed).T
    score, information = scores[:, 1] - regression @ scores[:, 0], timed - regression @ mixed
    # What has information at one time alone cannot show a change.
    information[:, information.diagonal() < _SINGULAR * timed.diagonal()] = 0
    terms = [*terms_of(fit).items(), ("GLOBAL", range(len(fit.coef)))]
    places = [np.flatnonzero(np.isin(kept, own)) for _, own in terms]
    statistics = [_chi_square(score[own], information[np.ix_(own, own)]) for own in places]
    title = "Chi-square tests of proportional hazards, against a trend in Kaplan-Meier time"
    table = tabulate_tests(title, [name for name, _ in terms], [*map(len, places)], statistics)
    table._notes += [fit.message] * bool(fit.separating)
    table._notes += ["The tests take the rows as independent."] * (
        fit._errors not in (None, "model")
    )
    return table

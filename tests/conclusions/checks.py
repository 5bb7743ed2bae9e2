"""Our conclusions are R's or fixest's, or else NaN or more cautious for a reason."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import aamd
from tests.conclusions.generate import Case, draw
from tests.conclusions.in_r import conclude_in_r
from tests.support.real_tables import separated_rows

# R's own iterations stop at about three digits.
CLOSE = 5e-3
REASONS = {
    "aliased": "aliased",
    "separating": "separating",
    "leverage 1": "leverage 1",
    "cancels": "cancelling scores",
    "no more rows": "no degree of freedom",
}
FAULT = "FAULT"


@dataclass
class Outcome:
    case: Case
    ending: str
    ours: float = np.nan  # The p-values of x.
    theirs: float = np.nan


def informative_rows(case, without_lone=False):
    """By a linear program and by counting, without aamd."""
    table = case.table
    X = table[case.columns].to_numpy()
    X = np.c_[X, pd.get_dummies(table.firm)] if case.absorbs else X
    kept = ~separated_rows(X.astype(float), table.y.to_numpy(), case.family.removeprefix("quasi"))
    if without_lone:
        kept &= table.lone.to_numpy() == 0
    if case.absorbs:
        kept &= table.firm.map(table.firm[kept].value_counts()).to_numpy() > 1
    return kept


def _compare(case, fit, reference, rows):
    """ "equal", "cautious", or None."""
    if reference is None:
        return None
    ours = fit.summary().to_frame().loc[case.columns, ["estimate", "p_value", "lower", "upper"]]
    theirs, of_rows = reference
    is_given = ours.p_value.notna().to_numpy()
    if "repaired" in str(fit):  # R has no number for a negative variance.
        is_given = is_given & np.isfinite(theirs[:, 1])
    ours, theirs = ours.to_numpy()[is_given], theirs[is_given]
    width, their_width = (own[:, 3] - own[:, 2] for own in (ours, theirs))
    means = fit.predict(case.table[rows])
    has_mean = np.isfinite(means + of_rows[:, 0])
    if not (np.abs(ours[:, 0] - theirs[:, 0]) <= CLOSE * width).all() or not np.allclose(
        means[has_mean], of_rows[has_mean, 0], CLOSE, 1e-4
    ):
        return None
    ratios = width / their_width
    if not case.absorbs and fit.std_errors is not None and np.isfinite(fit.std_errors).any():
        links = fit.predict(case.table[rows], linear=True, interval="confidence")
        with np.errstate(all="ignore"):
            own = (links[:, 2] - links[:, 0]) / of_rows[:, 1]
        ratios = np.r_[ratios, own[np.isfinite(own)]]
    p_ratios = np.log(ours[:, 1] + 1e-6) - np.log(theirs[:, 1] + 1e-6)
    if np.allclose(ratios, 1, 0, CLOSE) and np.allclose(p_ratios, 0, 0, 20 * CLOSE):
        return "equal"
    return "cautious" if (ratios > 1 - CLOSE).all() and (p_ratios > -20 * CLOSE).all() else None


def _why_cautious(case, fit):
    if "repaired" in str(fit):
        return "a repaired variance"
    if "leverage 1" in str(fit):
        return "leverage 1"
    return "t on the clusters" if fit.n_clusters and case.family != "gaussian" else None


def check(case, rows, whole, rest):
    """`whole` and `rest` are R's answers on all rows, and on `rows`."""
    theirs, kept = np.nan if whole is None else whole[0][0, 4], informative_rows(case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aamd.ConvergenceWarning)
        try:
            fit = aamd.glm(case.formula, case.table, case.family, **case.options)
        except ValueError as error:
            is_empty = not kept.any() or (case.table[kept][["g", "h"]].nunique() < 2).any()
            return Outcome(
                case, "refused: nothing to fit" if is_empty else f"{FAULT}: {error}", theirs=theirs
            )
    frame, text = fit.summary().to_frame(), str(fit)
    ours = frame.p_value["x"]
    if not fit.success:
        is_right = fit.status == "unbounded" and not kept.any() and frame.p_value.isna().all()
        return Outcome(
            case, "NaN: all rows separate" if is_right else f"{FAULT}: {fit.status}", ours, theirs
        )
    if fit.n_observations != kept.sum():
        return Outcome(case, f"{FAULT}: n is {fit.n_observations}, not {kept.sum()}", ours, theirs)
    if frame.p_value.isna().any() and not any(words in text for words in REASONS):
        return Outcome(case, f"{FAULT}: NaN without a reason", ours, theirs)
    if frame.p_value[case.columns].isna().all():
        reason = next(name for words, name in reversed(REASONS.items()) if words in text)
        return Outcome(case, f"NaN: {reason}", ours, theirs)
    on_all, on_rest = _compare(case, fit, whole, slice(None)), _compare(case, fit, rest, rows)
    if "equal" in (on_all, on_rest):
        ending = "equal" if on_all == "equal" else "equal on the informative rows"
    elif (on_all or on_rest) and (reason := _why_cautious(case, fit)):
        ending = f"more cautious: {reason}"
    else:
        ending = f"{FAULT}: differs"
    return Outcome(case, ending, ours, theirs)


def by_jackknife(case):
    """The p-value of x, where there is one way of clustering."""
    if case.options.get("clusters") != "g":
        return np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aamd.ConvergenceWarning)
        fit = aamd.glm(
            case.formula, case.table, case.family, covariance="jackknife", **case.options
        )
    return fit.summary().to_frame().p_value["x"]


def run(seeds):
    cases = [draw(seed) for seed in seeds]
    # R's HC3 is all NaN beside a row of leverage 1.
    kept = [
        informative_rows(case, case.errors == "HC3" and "lone" in case.columns) for case in cases
    ]
    rests = [replace(case, table=case.table[rows]) for case, rows in zip(cases, kept, strict=True)]
    found = conclude_in_r(cases + rests)
    return [*map(check, cases, kept, found[: len(cases)], found[len(cases) :])]

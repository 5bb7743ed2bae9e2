"""What `glm` and `solve_glm` return: a `Fit`, with the ways to ask it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.reals import as_flag
from .._input.rows import check_pairing
from . import diagnostics, hypotheses
from .estimates import Estimates
from .instruments import instrument_tests
from .intervals import Interval
from .prediction import Predictor
from .publishing import ForMaketables
from .summary import Summary
from .survival import Steps

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._input.reals import Floats


@dataclass(repr=False, eq=False)
class GLMResult(ForMaketables):
    """A `Result` of `solve_glm`, whose `x` is ``coef.ravel()`` and any intercept or thresholds.

    Attributes
    ----------
    coef : ndarray of shape (d,), or (d, K) for K classes or responses
    intercept : float, or ndarray of shape (K,)
        Zero without ``fit_intercept``.
    separating : tuple of int
        The columns that separate some or all rows, and so have no finite coefficients.
    family : str or object of aamd.families
    names : list of str, or None
        With a table, the name of each row of `coef`.
    classes : ndarray or None
        The labels of a classifier. With two, the second counts as 1. Or the names of several
        responses, from a table or a formula.
    deviance, null_deviance : float or None
        Twice the weighted sum of each row's loss above its least, and that of the null model.
    theta, power, huber_delta : float or None
        Of the negative binomial, the Tweedie and the Huber family, as given or estimated.
    baseline : Baseline or None
        A Cox model's baseline hazard.
    n_observations : float or None
        The n of the degrees of freedom: the rows with weight, repeated as `sample_weight` says,
        without those that are dropped and the singletons.
    n_dropped : int
        The rows that ``aamd.glm(missing="drop")`` left out, and those that are separated.
    n_singletons : int
        The rows that have an absorbed level to themselves.
    n_events : float or None
        Of a Cox or a binary model.
    n_clusters : tuple of int
        For each way of clustering.
    covariance, std_errors : ndarray or None
        With `covariance`, in the order of `x`. NaN where the data do not determine them, and
        `summary` says why.
    dispersion : float or None
        With `covariance`, where the family has one.
    residual_dof, log_likelihood, aic, bic : float or None
        Without a penalty or an active bound, where the family has them.
    concordance : float or None
        Of a Cox fit: the share of comparable pairs in which the earlier event has the higher risk.
    criterion : float or None
        With random effects or smooths, what their search minimizes: lme4's deviance or REML
        criterion, and twice mgcv's score.
    """

    __module__ = "aamd"

    def __str__(self) -> str:
        return str(self.summary())

    @property
    def params(self) -> dict[str, float]:
        """The estimates of `summary` by name. NaN for one that is aliased or separating."""
        estimates = Estimates.of(self)
        return dict(zip(estimates.names, estimates.values.tolist(), strict=True))

    def predict(
        self,
        X: Any,
        offset: ArrayLike | None = None,
        *,
        linear: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        weights: ArrayLike | None = None,
        random_effects: bool = True,
    ) -> Any:
        """The mean response of each row, or with `linear` its linear predictor.

        That is the probability of ``classes[1]`` for a binary family, one for each class for the
        multinomial and the ordinal, and the risk relative to the mean row for Cox. It is NaN where
        the fit does not determine it. A table's columns and levels are matched by name. For a Dask
        collection it is a lazy array.

        ``interval="confidence"`` adds a last axis of estimate, lower and upper, which is made on
        the link's scale. For the Gaussian family, "prediction" covers a new row with its `weights`.
        Those and the `offset` must be given if the fit got them as arrays. One number serves
        all rows.

        A level of random effects that is new has the effect 0, and so have all without
        `random_effects`.
        """
        bounds = None if interval is None else Interval(self, interval, level)
        predictor = Predictor.of_fit(self)
        predictor.random_effects = as_flag(random_effects, "random_effects")
        return predictor.predict(X, offset, linear, bounds, weights)

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        *,
        strata: Any = None,
        offset: ArrayLike | None = None,
        interval: str | None = None,
        level: float = 0.95,
    ) -> Floats:
        """For a Cox model, each row's probability of no event up to each of the times.

        It is NaN beyond the last time at which a row of its stratum was seen.
        ``interval="confidence"`` adds a last axis of estimate, lower and upper, as R's `survfit`.
        """
        if self.baseline is None:
            raise ValueError(
                "only a Cox model has survival curves, and a path only since version 0.3"
            )
        bounds = None if interval is None else Interval(self, interval, level)
        predictor = Predictor.of_fit(self)
        predictor.require("offset", offset)
        check_pairing({"X": X, "offset": offset, "strata": strata})
        rows = predictor.read(X, offset, strata, curves=True)
        scores = predictor.linear(rows)
        scores[predictor.undetermined(rows)] = np.nan
        steps = Steps(self.baseline, len(scores), times, rows.strata)
        hazards = steps.cumulative_hazards(scores)
        curves = (
            np.exp(-hazards) if bounds is None else bounds.around_curves(rows.X, steps, hazards)
        )
        return rows.restore(curves)

    def summary(self, level: float = 0.95, *, exponentiate: bool = False) -> Summary:
        """The table of coefficients: with `covariance`, also errors, tests and intervals.

        With `exponentiate`, the estimates and intervals are odds, rate or hazard ratios.
        """
        return Summary(self, level, exponentiate)

    def test(
        self, *what: Any, value: ArrayLike = 0, level: float = 0.95
    ) -> hypotheses.HypothesisTable:
        """One joint Wald test, under the fit's covariance. It is F where the summary has t.

        Parameters
        ----------
        *what : str, dict or matrix
            The name of a term or of a coefficient; a contrast such as ``{"a": 1, "b": -1}``; or
            contrasts in rows, with a column for each entry of `x`, whose intercept is last. A
            multinomial coefficient is its difference from the first class.
        value : float or array_like
            What they all equal under the hypothesis, or what each does.
        level : float
            Of the interval that a single contrast gets.
        """
        return hypotheses.wald_test(self, what, value, level)

    def marginal_effects(
        self, data: Any, *variables: str, level: float = 0.95, **rows: Any
    ) -> hypotheses.HypothesisTable:
        """Each variable's effect on the mean response, averaged over the rows of `data`.

        For a number that is the mean slope, through all the terms that use it. For a factor, or a
        column of zeros and ones, it is the mean difference of each level from the first.

        Parameters
        ----------
        data : table
            That of the fit, or any that `predict` takes.
        *variables : str
            Columns of the table. By default all that the model's terms use.
        level : float
        **rows
            The `offset` and the `sample_weight` that the fit got as arrays. Each row counts as
            often as the latter says. `weights`, an array or a column's name, weigh the mean too.
        """
        from .averages import marginal_effects

        return marginal_effects(self, data, variables, level, rows)

    def marginal_means(
        self,
        data: Any,
        at: str | list[str] | dict[str, Any],
        *,
        pairwise: bool = False,
        level: float = 0.95,
        **rows: Any,
    ) -> hypotheses.HypothesisTable:
        """The mean prediction over the rows of `data`, with some columns set alike in all of them.

        Parameters
        ----------
        data, level, **rows
            As for `marginal_effects`.
        at : str, list of str, or dict
            Factors, each of whose levels is set in turn; or values by name, as ``{"x": [1, 2]}``.
            Several columns give every combination.
        pairwise : bool
            Give each later mean less each earlier one. The tests are not adjusted for their number.
        """
        from .averages import marginal_means

        return marginal_means(self, data, at, as_flag(pairwise, "pairwise"), level, rows)

    @property
    def instrument_tests(self) -> hypotheses.HypothesisTable | None:
        """With instruments: the first stages' F, and the tests of Wu and Hausman and of Sargan."""
        return instrument_tests(self)

    def residuals(
        self, data: Any = None, y: Any = None, kind: str | None = None, **rows: Any
    ) -> Floats:
        """A residual for each row of the fit, and NaN for one that it dropped.

        Parameters
        ----------
        data, y
            The table of a formula fit, or the X and y of `solve_glm`. Other rows are refused.
        kind : {"deviance", "pearson", "response", "martingale", "schoenfeld"}
            By default the first. A Cox model has it and the last two, and Schoenfeld's have a row
            for each event, by stratum and time. The Huber and quantile families have only
            "response".
        **rows
            The `sample_weight`, `weights`, `offset` and `strata` that the fit got as arrays.
        """
        if isinstance(y, str) and kind is None:
            y, kind = None, y
        return diagnostics.residuals(self, data, kind, {"y": y, **rows})

    def influence(self, data: Any = None, y: Any = None, **rows: Any) -> diagnostics.Influence:
        """Each row's `leverage` and `cooks_distance`. The arguments are those of `residuals`."""
        return diagnostics.influence(self, data, {"y": y, **rows})

    def proportional_hazards(
        self, data: Any = None, y: Any = None, **rows: Any
    ) -> hypotheses.HypothesisTable:
        """Whether a Cox model's effects change with time, as R's `cox.zph`: a test for each term,
        and a global one. The arguments are those of `residuals`."""
        return hypotheses.proportional_hazards(self, data, {"y": y, **rows})

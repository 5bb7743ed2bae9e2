"""Intervals for predictions and survival curves: a last axis of estimate, lower and upper."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._input.predictor import linear_predictor
from .._input.reals import Floats
from .block_tests import has_satterthwaite, satterthwaite_dof
from .blocks import BlockRows
from .distributions import critical_value
from .fit import Fit, doubts_of, traits_of
from .remarks import Doubt
from .survival import Steps
from .uncertainty import covariance_root, predictor_variances, quadratic_forms, require_covariance

# A separated row moves by about 1e6 in a blind spot, and its trace of the risk moves the centres.
_SEPARATED_MOVE = 1e3


def _errors(variances: Floats) -> Floats:
    """NaN for a negative variance, which clusters in several ways can give."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(variances)


class Interval:
    def __init__(self, fit: Fit, kind: str, level: float) -> None:
        if not isinstance(kind, str) or kind not in ("confidence", "prediction"):
            raise ValueError(f'interval must be "confidence" or "prediction", not {kind!r}')
        if kind == "prediction" and not traits_of(fit).quadratic:
            raise ValueError(
                "a prediction interval needs normal errors, so the Gaussian family. For the mean, "
                'use interval="confidence"'
            )
        if fit.coef.ndim > 1 or traits_of(fit).is_ordinal:
            raise ValueError(
                "an interval is made on the link's scale, so it needs one predictor for each row, "
                "not one for each class or response. marginal_means gives intervals for classes"
            )
        if fit._effects:
            raise ValueError(
                "an interval for a prediction needs the errors of the absorbed effects, which are "
                "not estimated. Give those factors as terms of the model"
            )
        require_covariance(fit, "an interval")
        self._fit, self._critical = fit, critical_value(level, fit._test_dof)
        self._level = level
        self.covers_noise = kind == "prediction"
        # The covariance has too little noise along these.
        if np.isin(doubts_of(fit), (Doubt.CANCELLED, Doubt.FRAGILE)).any():
            self._critical = np.nan

    def around(
        self, X: Any, predictors: Floats, weights: Floats | None, blocks: BlockRows | None
    ) -> Floats:
        """On the link's scale."""
        fit, critical = self._fit, self._critical
        variances = (
            blocks.variances(X, len(fit.coef), self.covers_noise)
            if blocks
            else predictor_variances(fit, X)
        )
        if has_satterthwaite(fit) and fit.x.size:
            dof = satterthwaite_dof(fit, lambda V: quadratic_forms(X, V))
            critical = critical_value(self._level, np.nan_to_num(dof, nan=np.inf))
        if weights is not None and len(weights) != len(variances):
            raise ValueError(f"weights has {len(weights)} entries, but X has {len(variances)} rows")
        if self.covers_noise:
            with np.errstate(divide="ignore"):
                variances += np.divide(
                    self._fit.dispersion or 0.0, 1.0 if weights is None else weights
                )
        reach = critical * _errors(variances)
        return np.stack([predictors, predictors - reach, predictors + reach], axis=-1)

    def around_curves(self, X: Any, steps: Steps, hazards: Floats) -> Floats:
        """From the cumulative hazards H. As in R's survfit, it is symmetric in H."""
        if self._fit._hazard_variances is None:
            raise ValueError(
                "this fit has no variance of its baseline hazard. A version before 0.3 kept none, "
                "and none is kept where the features times the event times far outnumber the "
                "entries of X"
            )
        own, centres = self._fit._hazard_variances
        root, signs = covariance_root(self._fit)
        images = linear_predictor(X, root, 0.0)
        variances = np.empty_like(hazards)
        for rows, places in steps.by_stratum():
            # |z - c|^2 as a product. It is measured from the last centre, so that nothing cancels.
            middles = centres[: len(root), places].T @ root
            z, middles = images[rows] - middles[-1], middles - middles[-1]
            variances[rows] = (np.square(z) @ signs)[:, None] - 2 * (z * signs) @ middles.T
            variances[rows] += np.square(middles) @ signs + own[places]
            if self._fit._separation is not None:
                move = self._fit._separation[0]
                apart = linear_predictor(X, move, 0.0)[rows, None] - move @ centres[:, places]
                variances[rows] += np.where(np.abs(apart) > _SEPARATED_MOVE, np.nan, 0)
        reach = self._critical * _errors(variances)
        factors = np.stack([np.ones_like(reach), 1 + reach, np.maximum(1 - reach, 0)], axis=-1)
        curves: Floats = np.exp(-np.minimum(hazards, 1e300)[..., None] * factors)
        return curves

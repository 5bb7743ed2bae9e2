"""The rows of a fit, read again: a result keeps none of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._design.absorbed import Absorbed
from .._design.cases import Cases
from .._design.clusters import split_ways
from .._design.loss import Loss
from .._design.reader import Purpose, Reader, as_frame
from .._input.frame import Frame
from .._input.reals import Floats
from .._input.rows import check_pairing, is_dask
from .._runtime.native import core
from .._runtime.threads import default_threads
from .._runtime.warnings import repeating
from .blocks import BlockRows
from .fit import Fit, doubts_of
from .formats import stored_design
from .prediction import NewRows, Predictor, as_multinomial
from .remarks import NO_ESTIMATE, Doubt

_ARGUMENTS = ("y", "sample_weight", "weights", "offset", "strata")
# Shares of the deviance, and of the null model's, by which the same rows may give another.
_SAME_DEVIANCE, _SAME_NULL = 1e-5, 1e-8


def _mismatch(reason: str) -> ValueError:
    return ValueError(
        f"these are not the rows of the fit: {reason}. Give the same data in the same order"
    )


class FittedRows:
    """With their residuals, by which they are known to be the fit's."""

    def __init__(self, fit: Fit, data: Any, given: dict[str, Any]) -> None:
        if fit._setup is None or fit.family is None:
            raise ValueError("this result was stored before version 0.3. For this, fit it again")
        self.fit, self.setup = fit, fit._setup
        self.loss = Loss(fit.family, fit.huber_delta or self.setup["huber_delta"], fit._link)
        self.loss.theta, self.loss.power = fit.theta, fit.power or self.loss.power
        given = {name: value for name, value in given.items() if value is not None}
        self.cases, self._rows = self._read(given.pop("X", None) if data is None else data, given)
        predictor = Predictor.of_fit(fit)
        self.predictors = predictor.linear(self._rows)
        if fit._effects:
            self.predictors[
                predictor.undetermined(self._rows)
                & (self.cases.weights_of(np.arange(len(self.cases.y))) > 0)
            ] = np.nan
        self.residuals, deviance = self._find_residuals()
        assert fit.deviance is not None
        allowed = _SAME_DEVIANCE * fit.deviance + _SAME_NULL * (fit.null_deviance or 0)
        if abs(deviance - fit.deviance) > allowed + self._rounding():
            raise _mismatch(f"their deviance is {deviance:.7g}, not {fit.deviance:.7g}")

    def _rounding(self) -> float:
        """Of the deviance of an exact fit."""
        size = 1e-12 * max(self.cases.y.max(), -self.cases.y.min())
        weight = len(self.cases.y) if self.cases.weights is None else self.cases.weights.sum()
        return float(
            weight * (size**2 if self.loss.traits.is_residual and self.loss.traits.smooth else size)
        )

    def _read(self, data: Any, given: dict[str, Any]) -> tuple[Cases, NewRows]:
        fit, design = self.fit, stored_design(self.fit._reader)
        is_formula = design is not None and design.formula is not None
        if unknown := given.keys() - {*_ARGUMENTS[is_formula:], "clusters"}:
            raise TypeError(f"unexpected argument {min(unknown)!r}")
        if data is None:
            raise TypeError(f"this needs the {'table' if is_formula else 'X and y'} of the fit")
        if any(map(is_dask, (data, *given.values()))):
            raise TypeError("this needs the rows in memory, not in Dask")
        # A name is known already: the design has it.
        given = {name: value for name, value in given.items() if not isinstance(value, str)}
        if lacking := [name for name in self.setup["arguments"] if name not in given]:
            raise TypeError(f"the fit was given {' and '.join(lacking)}, so give that here too")
        check_pairing({"data": data, **given})
        given |= split_ways(given.pop("clusters", None), data)
        frame = as_frame(data) if is_formula else Frame.of(data)
        purpose = Purpose(self.loss.traits, **self.setup["purpose"], threads=default_threads())
        if design is not None and frame is not None:
            reader = Reader(purpose, design, rereads=True, classes=fit.classes)
        elif fit._effects:
            raise TypeError("the model has absorbed effects, so X must be the table of the fit")
        else:
            reader = replace(
                Reader.of_table(purpose, frame), rereads=frame is None, classes=fit.classes
            )
        with repeating():
            cases = reader.read(data if frame is None else frame, given)
        if self.setup["checksum"] not in (None, reader.checksum):
            raise _mismatch("their number, outcomes or weights differ")
        stored = [Absorbed(**state) for state in fit._effects]
        if stored and design is not None and "by" in design.roles:  # It has some of the levels.
            pairs = zip(stored, design.absorbed, strict=True)
            found = ((own.places_in(reader.batch, term), len(own)) for own, term in pairs)
            cases = replace(
                cases, absorbed=tuple((a.astype(np.int32), b) for a, b in found if a.min() >= 0)
            )
        if [*map(len, stored)] != [levels for _, levels in cases.absorbed] or (
            fit.names is not None and reader.names not in (None, fit.names)
        ):
            raise _mismatch("their factors have other levels")
        X = cases.X[:, :0] if reader.has_no_column else cases.X
        rows = NewRows(
            X,
            cases.offset,
            None,
            cases.numbering,
            reader.kept,
            [codes for codes, _ in cases.absorbed],
            blocks=BlockRows.of(fit._blocks, reader.batch) if fit._blocks else None,
        )
        return replace(cases, clusterings=()), rows

    def _without_dropped(self) -> Cases:
        if not (is_dropped := np.isnan(self.predictors)).any():
            return self.cases
        return self.cases.weighted(
            np.where(is_dropped, 0, self.cases.weights_of(np.arange(len(is_dropped))))
        )

    def _find_residuals(self) -> tuple[dict[str, Floats], float]:
        """NaN for a row that was dropped beside absorbed effects."""
        cases, t = replace(self._without_dropped(), absorbed=()), self.predictors
        is_dropped = np.isnan(t)
        loss = self.loss
        if (thresholds := self.fit.thresholds) is not None:
            loss, t = Loss("multinomial"), as_multinomial(loss, thresholds, t)
        if cases.y.ndim == 1:
            *found, total = core.residuals(loss, cases.table(), t.ravel(), default_threads())
        else:
            each = (
                core.residuals(self.loss, replace(cases, y=y.copy()).table(), own, 1)
                for y, own in zip(cases.y.T, t.T, strict=True)
            )
            *columns, totals = zip(*each, strict=True)
            found, total = [np.column_stack(own) for own in columns], sum(totals)
        shaped = (own.reshape(t.shape) if own.size == t.size else own for own in found)
        residuals = dict(zip(("deviance", "pearson", "response"), shaped, strict=True))
        for own in residuals.values() if is_dropped.any() else ():
            own[is_dropped] = np.nan
        return residuals, total

    def restore(self, values: Floats) -> Floats:
        """With NaN for the table's incomplete rows."""
        return self._rows.restore(values)

    def padded(self, x: Floats) -> Floats:
        """As the core has it, which is with a column of zeros if the model has none."""
        return x if len(self.fit.coef) else np.append(0.0, x)

    def inspect(self, aspect: str) -> tuple[list[int], Floats, Floats, Floats, list[Floats]]:
        fit, cases, x = self.fit, self.cases, self.fit.x
        if fit._effects:
            # The core finds the effects again, and might not from a start that saturates the loss.
            # With the fit's predictors as the offset, they are 0.
            cases, x = (
                replace(self._without_dropped(), offset=np.nan_to_num(self.predictors)),
                np.zeros_like(x),
            )
        # What has no estimate is held where it is.
        is_held = np.isin(
            doubts_of(fit)[: len(fit.coef)],
            NO_ESTIMATE if aspect == "hazard_trend" else (Doubt.ALIASED, Doubt.REFERENCE),
        )
        factors = self.setup["penalty_factor"]
        if is_held.any() and fit.coef.ndim == 1:
            factors = np.where(is_held, np.inf, factors if factors.size else 1.0)
        return core.inspect(
            cases.table(),
            self.loss,
            fit.x.size > fit.coef.size,
            factors,
            self.padded(x),
            ("leverage", "schoenfeld", "hazard_trend").index(aspect),
            default_threads(),
        )

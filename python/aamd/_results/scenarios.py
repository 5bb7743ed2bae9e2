"""The mean prediction over some rows whose columns are changed, with its gradient."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.batch import Batch
from .._design.blocks import as_matrix_data
from .._design.design import Design
from .._design.learning import Stage
from .._design.variables import Reading
from .._input.arrays import as_floats, as_matrix
from .._input.columns import Column, missing_rows
from .._input.frame import Frame
from .._input.predictor import linear_predictor
from .._input.reals import Floats
from .._input.rows import check_pairing, is_dask
from .._input.weights import read_weights
from .._runtime.native import core
from .._runtime.threads import default_threads
from .blocks import BlockRows
from .fit import Fit, doubts_of, traits_of
from .prediction import Predictor
from .remarks import UNTRUSTED


@dataclass
class Average:
    """With an entry for each class, or else one. Differences of averages are averages."""

    value: Floats
    gradient: Floats  # In the coefficients of any smooths, and then in x.
    alias_move: Any  # Its change along the blind spot of the aliases,
    size: Any  # which is under this if the fit determines it.
    has_error: bool = True

    def __sub__(self, other: Average) -> Average:
        return Average(
            self.value - other.value,
            self.gradient - other.gradient,
            self.alias_move - other.alias_move,
            self.size + other.size,
            self.has_error and other.has_error,
        )


def _link_slopes(link: str, t: Floats, means: Floats) -> Floats:
    """Of the inverse link, at t."""
    if link == "probit":
        return np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    if link == "cloglog":
        return np.exp(t - np.exp(np.minimum(t, 700)))
    if link == "margin":
        return (np.abs(t) < 1) / 2
    if link == "identity":
        return np.ones_like(t)
    return means if link == "log" else -means * means if link == "inverse" else means * (1 - means)


def _transposed_times(X: Any, weights: Floats) -> Floats:
    if 0 in (matrix := as_matrix(X, "X")).shape:
        return np.zeros((matrix.shape[1], weights.shape[1]))
    return core.accumulate(matrix, np.ascontiguousarray(weights), default_threads())


class Population:
    """The rows to average over. Those that the fit cannot predict as they stand have no share."""

    def __init__(self, fit: Fit, data: Any, given: dict[str, Any]) -> None:
        self.fit, self.family, self.predictor = fit, traits_of(fit), Predictor.of_fit(fit)
        if unknown := given.keys() - {"offset", "sample_weight", "weights"}:
            raise TypeError(f"unexpected argument {min(unknown)!r}")
        if self.family.is_survival:
            raise ValueError(
                "a Cox model has no mean response. For its curves, use predict_survival"
            )
        if self.family.quadratic and fit.coef.ndim > 1:
            raise ValueError("several responses have no averages. Fit one at a time")
        if any(map(is_dask, (data, *given.values()))):
            raise TypeError("an average needs the rows in memory, not in Dask")
        if self.predictor.design is None or (Frame.of(data) is None and not isinstance(data, dict)):
            raise TypeError(
                "an average goes by the names of columns, so the fit and the data must both come "
                "from a table"
            )
        self.design: Design = self.predictor.design
        for name in "offset", "sample_weight":
            self.predictor.require(name, given.get(name))
        check_pairing({"data": data, **{k: v for k, v in given.items() if not isinstance(v, str)}})
        offset = given.get("offset")
        self.rows = self.predictor.read(data, None if isinstance(offset, str) else offset)
        assert self.rows.batch is not None
        self.batch: Batch = self.rows.batch
        self.predictors = self.predictor.linear(self.rows).reshape(
            len(self.batch), self.predictor.width
        )
        is_known = ~(np.isnan(self.predictors[:, 0]) | self.predictor.undetermined(self.rows))
        self.predictors[~is_known] = 0
        self.left_out = len(self.batch.frame) - int(is_known.sum())
        weights = is_known.astype(np.float64)
        repeats = [
            self.design.variables[j].name for j in self.design.roles.get("sample_weight", ())
        ]
        for name, own in ({"sample_weight": next(iter(repeats), None)} | given).items():
            if name != "offset" and own is not None:
                weights = weights * self._weights(name, own)
        if not weights.any():
            raise ValueError("no row with weight can be predicted, so there is nothing to average")
        self.shares = weights / weights.sum()

    def _weights(self, name: str, values: Any) -> Any:
        frame = self.batch.frame
        values = as_floats(frame[values] if isinstance(values, str) else values, name)
        if values.size != 1 and len(values) != len(frame):
            raise ValueError(
                f"{name} has {len(values)} entries, but the table has {len(frame)} rows"
            )
        return read_weights(
            self.kept(values) if values.size > 1 else values, name, self.batch.numbering
        )

    def kept(self, column: Any) -> Any:
        """Without the table's incomplete rows."""
        return column if self.batch.kept is None else column[self.batch.kept]

    def respond(self, t: Floats, shares: Floats) -> Iterator[tuple[Any, Floats, Floats]]:
        """For each class: the weighted sum of the means, its derivatives in t, and those in the
        intercepts or the thresholds."""
        link = self.family.link
        means = self.predictor.respond(t[:, 0] if self.family.is_ordinal else t, False)
        if (cuts := self.predictor.thresholds) is not None:
            slopes = _link_slopes(link, cuts - t, means.cumsum(axis=1)[:, :-1]) * shares[:, None]
            totals, changes = np.diag(slopes.sum(axis=0)), np.diff(slopes, prepend=0, append=0)
            for k, own in enumerate(np.diff(totals, prepend=0, append=0).T):
                yield shares @ means[:, k], -changes[:, k, None], own
            return
        for k in range(means.shape[1]):
            pulls = (
                means[:, [k]] * (np.eye(t.shape[1])[k] - means)
                if t.shape[1] > 1
                else _link_slopes(link, t, means)
            )
            pulls = pulls * shares[:, None]
            yield (
                shares @ means[:, k],
                pulls,
                pulls.sum(axis=0)[: self.fit.x.size - self.fit.coef.size],
            )


class Scenarios:
    """Of some columns. Only the terms that use them are made again."""

    def __init__(self, population: Population, names: list[str], for_differences: bool) -> None:
        self._of, fit, design = population, population.fit, population.design
        batch = population.batch
        self._variables = [j for j, own in enumerate(design.variables) if {*names} & {*own.columns}]
        for role, kind in ("absorbed", "absorbed"), ("groups", "a group of random effects"):
            if both := {*self._variables} & {*design.roles.get(role, ())}:
                raise ValueError(
                    f"{design.variables[min(both)].name} is {kind}, so it cannot be set. See the "
                    "fit's effects"
                )
        self._variables = [j for j in self._variables if j in batch.readings or j in batch.unread]
        is_used = [bool({*term.members} & {*self._variables}) for term in design.terms]
        layout = design.layout({j: own.style for j, own in batch.readings.items()})
        self._layout = [
            pieces if used else [] for pieces, used in zip(layout, is_used, strict=True)
        ]
        self._columns = np.flatnonzero(np.repeat(is_used, design.widths))
        self._coef = fit.coef.reshape(-1, population.predictor.width)[self._columns]
        self._is_untrusted = (
            np.isin(doubts_of(fit)[: fit.coef.size], UNTRUSTED)
            .reshape(-1, population.predictor.width)[self._columns]
            .any(axis=1)
        )
        # Under the identity link, all else drops out of a difference.
        self.is_local = for_differences and population.family.link == "identity"
        self._rest = None if self.is_local else population.predictors - self._own_part(batch)[0]

    def _own_part(self, batch: Batch) -> tuple[Floats, Any, BlockRows | None]:
        """Of the predictors, with the matrix and the blocks behind it."""
        design, blocks = batch.design, self._of.rows.blocks
        parts = design.blocks(batch.frame, batch.readings, self._layout, batch.numbering)
        matrix = as_matrix_data(parts, len(batch), len(self._columns), False)
        t = linear_predictor(matrix, self._coef, 0.0)
        if blocks and {*self._variables} & {*design.roles["penalized"]}:
            blocks = BlockRows.of(blocks.blocks, batch)
            t += blocks.predictors()[:, None]
        if {*self._variables} & {*design.roles.get("offsets", ()), *design.roles.get("offset", ())}:
            t += batch.offset().reshape(len(t), -1)
        return t, matrix, blocks

    def _changed(self, columns: dict[str, Column]) -> Batch:
        old = self._of.batch
        frame = copy.copy(old.frame)
        frame.guests = frame.guests | columns
        new = Batch(old.design, frame)
        new.evaluate(self._variables, Stage.PREDICTION)
        changed = {
            j: Reading(self._of.kept(own.column), own.style) for j, own in new.readings.items()
        }
        for j, own in changed.items():
            if missing_rows(own.column) is not None:
                raise ValueError(
                    f"{old.design.variables[j].name} has no value once {' and '.join(columns)} is "
                    "set so"
                )
        return replace(old, frame=frame, readings=old.readings | changed)

    def is_felt(self, columns: dict[str, Column]) -> Any:
        """For each row of the table, whether its predictor changes by far more than rounding."""
        old, new = (self._own_part(own)[0] for own in (self._of.batch, self._changed(columns)))
        changes = self._of.rows.restore(np.abs(new - old).max(axis=1))
        return changes > 1e-9 * np.abs(old).max()

    def average(self, columns: dict[str, Column], shares: Floats | None = None) -> Average:
        """`columns` have an entry for each row of the table."""
        of, batch = self._of, self._changed(columns)
        shares, fit = of.shares if shares is None else shares, of.fit
        t, matrix, blocks = self._own_part(batch)
        values, gradients, moves, sizes = [], [], [], []
        for value, pulls, trailing in of.respond(
            t if self._rest is None else t + self._rest, shares
        ):
            by_feature = (
                np.zeros((len(fit.coef), t.shape[1]))
                if self.is_local
                else _transposed_times(of.rows.X, pulls)
            )
            by_feature[self._columns] = _transposed_times(matrix, pulls)
            gradient = np.append(by_feature, trailing)
            by_smooths = [
                own.transposed_times(pulls[:, 0]) for own in (blocks.smooths if blocks else ())
            ]
            values.append(value)
            gradients.append(np.concatenate([*by_smooths, gradient]))
            x, effects, _, _ = fit._aliases or (0 * gradient, (), 0, 0)
            moves.append(
                gradient @ x
                + sum(
                    pulls[:, 0] @ own[at] for own, at in zip(effects, of.rows.levels, strict=False)
                )
            )
            sizes.append(np.abs(pulls).sum() if fit._aliases else 0.0)
        is_empty = np.any(
            batch.design.rows_in_empty_cells(batch.readings, batch.numbering) & (shares > 0)
        )
        touches = (
            self._is_untrusted.any()
            and _transposed_times(matrix, shares[:, None])[self._is_untrusted].any()
        )
        return Average(
            np.where(is_empty, np.nan, values),
            np.array(gradients),
            np.array(moves),
            np.array(sizes),
            not touches,
        )

"""What a fitted model says of new rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.absorbed import Absorbed
from .._design.batch import Batch
from .._design.cases import in_users_words
from .._design.design import Design
from .._design.learning import Stage
from .._design.loss import Family, Loss
from .._design.reader import as_frame
from .._input.arrays import as_floats, as_viewable
from .._input.columns import as_numbers
from .._input.frame import Frame, lacking
from .._input.labels import Numbering
from .._input.predictor import linear_predictor
from .._input.reals import Floats, check_finite
from .._input.rows import check_pairing, is_dask
from .._input.weights import read_weights
from .._runtime.native import core
from .blind_spots import rows_across_sets, rows_in
from .blocks import BlockRows
from .fit import Fit, traits_of
from .formats import stored_design
from .intervals import Interval

if TYPE_CHECKING:
    from numpy.typing import NDArray


# A mean this near the end of its range is the limit that separated rows go to.
_SEPARATED_MEAN = 1e-4


@dataclass
class NewRows:
    """With X as a matrix. Where incomplete rows are left out, `kept` marks the others."""

    X: Any
    offset: Any
    strata: Any
    numbering: Numbering
    kept: NDArray[np.bool_] | None = None
    levels: Sequence[Any] = ()  # Of each absorbed factor; -1 for a new one.
    in_empty_cell: Any = False
    weights: Any = None
    blocks: BlockRows | None = None
    batch: Batch | None = None

    def restore(self, values: Floats) -> Floats:
        """With NaN for the rows that were left out."""
        if self.kept is None:
            return values
        whole = np.full((len(self.kept), *values.shape[1:]), np.nan)
        whole[self.kept] = values
        return whole


@dataclass
class Predictor:
    """`coef` has a row for each feature; its other axes are points of a path, and then classes."""

    family: Family | None
    coef: Floats
    intercept: Any
    design: Design | None
    effects: tuple[dict[str, Any], ...] = ()  # The state of each absorbed factor.
    width: int = 1  # The classes or responses.
    # The result's `_needs`, `_aliases`, `_separation`, `_marks` and `_blocks`, if it has them.
    limits: Mapping[str, Any] = field(default_factory=dict)
    centre: Any = 0.0  # The predictor to which a Cox model's risks are relative.
    random_effects: bool = True
    thresholds: Floats | None = None  # Of an ordinal model, with any points of a path first.

    @property
    def _link(self) -> str | None:
        return self.limits.get("_link")

    @classmethod
    def of(
        cls,
        result: Any,
        coef: Floats,
        intercept: Any,
        effects: Any,
        columns: tuple[int, ...],
        limits: Mapping[str, Any],
        centre: Any,
        thresholds: Floats | None,
    ) -> Predictor:
        """`columns` is the shape of a feature's coefficients at one point."""
        # Where the family was not recorded, only one had several.
        family = result.family or ("multinomial" if columns else None)
        design = stored_design(result._reader)
        width = math.prod(columns)
        return cls(
            family, coef, intercept, design, effects, width, limits, centre, True, thresholds
        )

    @classmethod
    def of_fit(cls, fit: Fit) -> Predictor:
        centre = 0.0 if fit.baseline is None else fit.baseline.mean_predictor
        return cls.of(
            fit,
            fit.coef,
            fit.intercept,
            fit._effects,
            fit.coef.shape[1:],
            vars(fit),
            centre,
            fit.thresholds,
        )

    def require(self, name: str, value: Any) -> None:
        if value is None and name in (self.limits.get("_needs") or ()):
            neutral = "0 for none" if name == "offset" else "1 for a row of weight 1"
            raise ValueError(
                f"the fit was given {name}, so this prediction needs {name}= too; pass {neutral}"
            )

    def read(
        self,
        X: Any,
        offset: Any,
        strata: Any = None,
        first_row: int = 0,
        curves: bool = False,
        weights: Any = None,
        weighs: bool = False,
    ) -> NewRows:
        """What is given takes the place of the columns that arguments named. The strata are read
        only for `curves`, and the weights only if it `weighs`."""
        design = self.design
        frame = as_frame(X) if design is not None and design.formula else Frame.of(X)
        offset, weights = (
            _for_each_row(own, X if frame is None else frame) for own in (offset, weights)
        )
        if design is None or frame is None:
            if self.effects:
                raise TypeError(
                    "the model has absorbed effects, so X must be a table with their levels"
                )
            if design is not None and design.has_factors and np.shape(X)[1:] != (len(self.coef),):
                raise TypeError(
                    "the model was fitted to a table with factors, so X must be a table"
                )
            return NewRows(X, offset, strata, first_row, weights=weights)
        given = {"offset": offset, "strata": strata, "weights": weights}
        roles = (
            ["offsets", "absorbed"]
            + ["groups"] * self.random_effects
            + ["offset"] * (offset is None)
            + ["strata"] * (curves and strata is None)
            + ["weights"] * (weighs and weights is None)
        )
        for j in design.roles.get("strata", ()) if "strata" in roles else ():
            if absent := [name for name in design.variables[j].columns if name not in frame]:
                raise ValueError(f"give each row's stratum: {lacking(absent, frame.names)}")
        batch = Batch(design, frame, first_row)
        batch.add_arguments(given if design.formula else {})
        others = (j for role in roles for j in design.roles.get(role, ()))
        batch.evaluate([*design.predictors, *others], Stage.PREDICTION)
        batch.keep_complete_rows()
        matrix = batch.matrix()
        is_empty = design.rows_in_empty_cells(batch.readings, batch.numbering)
        if design.formula:
            offset, strata = batch.offset(), batch.labels("strata") if curves else None
            weights = next(
                (as_numbers(own, "weights") for own in batch.of_role("weights") if weighs), None
            )
        factors = zip(self.effects, design.absorbed, strict=True)
        levels = [Absorbed(**state).levels_in(batch, term) for state, term in factors]
        state = self.limits.get("_blocks")
        blocks = state and BlockRows.of(state, batch, self.random_effects)
        return NewRows(
            matrix,
            offset,
            strata,
            batch.numbering,
            batch.kept,
            levels,
            is_empty,
            weights,
            blocks,
            batch,
        )

    def _rows_in(self, spot: str, rows: NewRows) -> Any:
        if (own := self.limits.get(spot)) is None:
            return False
        return rows_in(own, as_viewable(rows.X, "X"), rows.levels, self.width, traits_of(self))

    def undetermined(self, rows: NewRows) -> Any:
        """The rows that break an alias, or lie in an empty cell or across connected sets."""
        across = rows_across_sets(self.limits.get("_marks", ()), rows.levels)
        return (
            np.zeros(np.shape(rows.X)[0], dtype=bool)
            | rows.in_empty_cell
            | across
            | self._rows_in("_aliases", rows)
        )

    def linear(self, rows: NewRows) -> Floats:
        first_row = rows.numbering if isinstance(rows.numbering, int) else 0
        X = as_viewable(rows.X, "X")
        if X.shape[1] != len(self.coef):
            raise ValueError(f"X has {X.shape[1]} columns, but the model has {len(self.coef)}")
        names = None if self.design is None else self.design.names
        with in_users_words(rows.numbering, names):
            flat = linear_predictor(
                X, self.coef.reshape(len(self.coef), math.prod(self.coef.shape[1:])), 0.0, first_row
            )
        scores: Floats = flat.reshape(len(flat), *self.coef.shape[1:]) + self.intercept
        for state, levels in zip(self.effects, rows.levels, strict=True):
            scores += state["effects"][levels]
            scores[levels < 0] = np.nan
        if rows.blocks is not None:
            scores += rows.blocks.predictors()
        return self.with_offset(scores, rows.offset)

    def with_offset(self, scores: Floats, offset: Any) -> Floats:
        if offset is None:
            return scores
        offset, classes = as_floats(offset, "offset"), self.width
        if offset.shape[:1] != (len(scores),) or offset.size != len(scores) * classes:
            raise ValueError(
                f"offset must have an entry for each of the {len(scores)} rows"
                f"{' and each class or response' * (classes > 1)}, but its shape is {offset.shape}"
            )
        check_finite(offset, "offset")
        points = math.prod(self.coef.shape[1:]) // classes
        by_points: Floats = scores.reshape(len(scores), points, classes) + offset.reshape(
            -1, 1, classes
        )
        return by_points.reshape(scores.shape)

    def respond(self, scores: Floats, linear: bool) -> Floats:
        if linear:
            return scores
        if self.family is None:
            raise ValueError(
                "this result was saved by a version that did not record its family, so only "
                "predict(..., linear=True) is known. Set its `family`, or fit it again"
            )
        loss = Loss(self.family, link=self._link)
        if self.thresholds is not None:
            return rank_probabilities(loss, self.thresholds, scores)
        return core.means(loss, scores.reshape(-1, self.width)).reshape(scores.shape)

    def _falls_short(self, scores: Floats) -> Any:
        """Of a separated row's limit. Any other value there depends on where the fit ended."""
        means = self.respond(scores, False).reshape(len(scores), -1)
        if traits_of(self).is_binary:
            means = np.minimum(means, 1 - means)
        return (means > _SEPARATED_MEAN).all(axis=1)

    def answer(self, rows: NewRows, linear: bool, interval: Interval | None = None) -> Floats:
        scores = self.linear(rows) - self.centre
        is_unknown, is_separated = self.undetermined(rows), self._rows_in("_separation", rows)
        if is_separated is not False and is_separated.any():
            is_unknown |= is_separated & self._falls_short(scores)
        if interval is not None:
            scores = interval.around(
                rows.X, scores, read_weights(rows.weights, "weights", rows.numbering), rows.blocks
            )
            scores[is_unknown | is_separated, 1:] = np.nan
        answer = self.respond(scores, linear)
        if interval is not None and not linear and self._link == "inverse":  # It falls, from 0 on.
            answer[:, 1:] = np.where(scores[:, :0:-1] <= 0, np.inf, answer[:, :0:-1])
        answer[is_unknown] = np.nan
        return rows.restore(answer)

    def predict(
        self,
        X: Any,
        offset: Any,
        linear: bool,
        interval: Interval | None = None,
        weights: Any = None,
    ) -> Any:
        # Before format 4 a prediction interval was for a row of weight 1.
        has_weights = weights is not None or self.limits.get("_needs") is not None
        weighs = interval is not None and interval.covers_noise and has_weights
        self.require("offset", offset)
        self.require("weights", weights if weighs else 1)
        given = {"offset": offset, "weights": weights if weighs else None}
        if not is_dask(X):
            check_pairing({"X": X, **given})
            if any(map(is_dask, given.values())):
                from .._dask import gather

                given = {k: gather(own, k) if is_dask(own) else own for k, own in given.items()}
            return self.answer(self.read(X, weighs=weighs, **given), linear, interval)
        from .._dask import map_blocks, plain

        numbers = {name: own for name, own in given.items() if isinstance(own, Real)}

        def predict_block(
            first_row: int, block: Any, offset: Any = None, weights: Any = None
        ) -> Floats:
            is_named = self.design is not None and hasattr(block, "iloc")
            own = {"offset": plain(offset), "weights": plain(weights)} | numbers
            rows = self.read(
                block if is_named else plain(block), first_row=first_row, weighs=weighs, **own
            )
            return self.answer(rows, linear, interval)

        shape = self.coef.shape[1:] if interval is None else (3,)
        if self.thresholds is not None and not linear and interval is None:
            shape = (*shape, self.thresholds.shape[-1] + 1)
        return map_blocks(predict_block, np.empty((0, *shape)), X, **given | dict.fromkeys(numbers))


def rank_probabilities(loss: Loss, thresholds: Floats, predictors: Floats) -> Floats:
    """With a last axis for the classes. That of `thresholds` follows the predictors' last."""
    ends = thresholds - predictors[..., None]
    below = core.means(loss, ends.reshape(-1, 1)).reshape(ends.shape)
    return np.diff(below, prepend=0.0, append=1.0)


def as_multinomial(loss: Loss, thresholds: Floats, predictors: Floats) -> Floats:
    """The predictors that give the same probabilities, by which rows are scored."""
    logs: Floats = np.log(
        rank_probabilities(loss, thresholds, predictors).clip(np.finfo(float).tiny)
    )
    return logs


def _for_each_row(value: Any, X: Any) -> Any:
    """One number serves for all."""
    if isinstance(value, Real):
        return np.full(X.shape[0] if hasattr(X, "shape") else len(X), value)
    return value

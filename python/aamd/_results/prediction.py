"""What a fitted model says of new rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.absorbed import Absorbed
from .._design.batch import Batch
from .._design.cases import naming_columns, renumbering
from .._design.design import Design
from .._design.learning import Stage
from .._design.loss import Family, Loss
from .._design.reader import as_frame
from .._input.arrays import Floats, as_floats, as_viewable, check_finite
from .._input.frame import Frame, lacking
from .._input.labels import Numbering
from .._input.predictor import linear_predictor
from .._input.rows import is_dask, warn_of_other_indexes
from .._runtime.native import core
from .formats import stored_design

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .intervals import Interval


@dataclass(frozen=True)
class NewRows:
    """With X as a matrix. Where incomplete rows are left out, `kept` marks the others."""

    X: Any
    offset: Any
    strata: Any
    numbering: Numbering
    kept: NDArray[np.bool_] | None = None
    effects: Any = 0.0  # The sum of each row's absorbed ones.

    def restore(self, values: Floats) -> Floats:
        """With NaN for the rows that were left out."""
        if self.kept is None:
            return values
        whole = np.full((len(self.kept), *values.shape[1:]), np.nan)
        whole[self.kept] = values
        return whole


@dataclass(frozen=True)
class Predictor:
    """`coef` has a row for each feature; its other axes are points of a path, and then classes."""

    family: Family | None
    coef: Floats
    intercept: Any
    design: Design | None
    effects: tuple[dict[str, Any], ...] = ()  # The state of each absorbed factor.
    width: int = 1  # The classes or responses.

    @classmethod
    def of(
        cls, result: Any, coef: Floats, intercept: Any, effects: Any, columns: tuple[int, ...]
    ) -> Predictor:
        """`columns` is the shape of a feature's coefficients at one point."""
        # Where the family was not recorded, only one had several.
        family = result.family or ("multinomial" if columns else None)
        design = stored_design(result._reader)
        return cls(family, coef, intercept, design, effects, math.prod(columns))

    def read(
        self, X: Any, offset: Any, strata: Any = None, first_row: int = 0, curves: bool = False
    ) -> NewRows:
        """An offset or strata that are given take the place of the columns that arguments named."""
        design = self.design
        frame = as_frame(X) if design is not None and design.formula else Frame.of(X)
        if design is None or frame is None:
            if self.effects:
                raise TypeError(
                    "the model has absorbed effects, so X must be a table with their levels"
                )
            if design is not None and design.has_factors and np.shape(X)[1:] != (len(self.coef),):
                raise TypeError(
                    "the model was fitted to a table with factors, so X must be a table"
                )
            return NewRows(X, offset, strata, first_row)
        given = {"offset": offset, "strata": strata}
        roles = (
            ["offsets", "absorbed"]
            + ["offset"] * (offset is None)
            + ["strata"] * (curves and strata is None)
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
        design.warn_of_empty_cells(batch.readings, batch.numbering)
        if design.formula:
            offset, strata = batch.offset(), batch.labels("strata") if curves else None
        factors = zip(self.effects, design.absorbed, strict=True)
        effects = sum(Absorbed(**state).effects_on(batch, term) for state, term in factors)
        return NewRows(matrix, offset, strata, batch.numbering, batch.kept, effects)

    def linear(self, rows: NewRows) -> Floats:
        X, offset = rows.X, rows.offset
        first_row = rows.numbering if isinstance(rows.numbering, int) else 0
        X = as_viewable(X, "X")
        if X.shape[1] != len(self.coef):
            raise ValueError(f"X has {X.shape[1]} columns, but the model has {len(self.coef)}")
        names = None if self.design is None else self.design.names
        with naming_columns(names), renumbering(rows.numbering):
            flat = linear_predictor(
                X, self.coef.reshape(len(self.coef), math.prod(self.coef.shape[1:])), 0.0, first_row
            )
        scores: Floats = flat.reshape(len(flat), *self.coef.shape[1:]) + self.intercept
        if self.effects:
            scores += rows.effects
        if offset is not None:
            offset, classes = as_floats(offset, "offset"), self.width
            if offset.shape[:1] != (len(scores),) or offset.size != len(scores) * classes:
                raise ValueError(
                    f"offset must have an entry for each of the {len(scores)} rows"
                    f"{' and each class or response' * (classes > 1)}, but its shape is "
                    f"{offset.shape}"
                )
            check_finite(offset, "offset")
            points = math.prod(self.coef.shape[1:]) // classes
            by_points = scores.reshape(len(scores), points, classes) + offset.reshape(
                -1, 1, classes
            )
            scores = by_points.reshape(scores.shape)
        return scores

    def _respond(self, scores: Floats, linear: bool) -> Floats:
        if linear:
            return scores
        if self.family is None:
            raise ValueError(
                "this result was saved by a version that did not record its family, so only "
                "predict(..., linear=True) is known. Set its `family`, or fit it again"
            )
        return core.means(Loss(self.family), scores.reshape(-1, self.width)).reshape(scores.shape)

    def _answer(self, rows: NewRows, linear: bool, interval: Interval | None) -> Floats:
        scores = self.linear(rows)
        scores = scores if interval is None else interval.around(rows.X, scores)
        return rows.restore(self._respond(scores, linear))

    def predict(self, X: Any, offset: Any, linear: bool, interval: Interval | None = None) -> Any:
        if not is_dask(X):
            warn_of_other_indexes(X, offset=offset)
            if is_dask(offset):
                from .._dask import gather

                offset = gather(offset, "offset")
            return self._answer(self.read(X, offset), linear, interval)
        from .._dask import map_blocks, plain

        def predict_block(first_row: int, block: Any, offset: Any = None) -> Floats:
            is_named = self.design is not None and hasattr(block, "iloc")
            rows = self.read(block if is_named else plain(block), plain(offset), None, first_row)
            return self._answer(rows, linear, interval)

        shape = self.coef.shape[1:] if interval is None else (3,)
        return map_blocks(predict_block, np.empty((0, *shape)), X, offset)

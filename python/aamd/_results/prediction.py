"""What a fitted model says of new rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.cases import naming_columns, warn_of_other_indexes
from .._design.design import Design
from .._design.loss import Family, Loss
from .._input.arrays import Floats, as_floats, as_viewable, check_finite
from .._input.columns import Frame
from .._input.predictor import linear_predictor
from .._input.rows import is_dask
from .._runtime.native import core


@dataclass(frozen=True)
class Predictor:
    """`coef` has a row for each feature; its other axes are points of a path, and then classes."""

    family: Family | None
    coef: Floats
    intercept: Any
    reader: dict[str, Any] | None  # A Design's or a formula's state.

    def read(self, X: Any, offset: Any = None, strata: Any = None) -> tuple[Any, Any, Any]:
        """X as a matrix, and the offset and the strata: as given, or as a formula finds them."""
        if self.reader is not None and "formula" in self.reader:
            from .._design.formula import read_again

            return read_again(self.reader, X, offset, strata)
        frame, design = Frame.of(X), self._design
        if frame is not None and design is not None:
            X = design.encode(frame)
        elif design is not None and design.has_factors and np.shape(X)[1:] != (len(self.coef),):
            raise TypeError("the model was fitted to a table with factors, so X must be a table")
        return X, offset, strata

    @property
    def _design(self) -> Design | None:
        return None if self.reader is None else Design(**self.reader.get("design", self.reader))

    def linear(self, X: Any, offset: Any, first_row: int = 0) -> Floats:
        """For an X that has been read."""
        X = as_viewable(X, "X")
        if X.shape[1] != len(self.coef):
            raise ValueError(f"X has {X.shape[1]} columns, but the model has {len(self.coef)}")
        with naming_columns(self._design):
            flat = linear_predictor(
                X, self.coef.reshape(len(self.coef), math.prod(self.coef.shape[1:])), 0.0, first_row
            )
        scores: Floats = flat.reshape(len(flat), *self.coef.shape[1:]) + self.intercept
        if offset is not None:
            offset, classes = as_floats(offset, "offset"), self._classes
            if offset.shape[:1] != (len(scores),) or offset.size != len(scores) * classes:
                raise ValueError(
                    f"offset must have an entry for each of the {len(scores)} rows"
                    f"{' and each class' * (classes > 1)}, but its shape is {offset.shape}"
                )
            check_finite(offset, "offset")
            points = math.prod(self.coef.shape[1:]) // classes
            by_points = scores.reshape(len(scores), points, classes) + offset.reshape(
                -1, 1, classes
            )
            scores = by_points.reshape(scores.shape)
        return scores

    @property
    def _classes(self) -> int:
        return self.coef.shape[-1] if self.family == "multinomial" else 1

    def _respond(self, scores: Floats, linear: bool) -> Floats:
        if linear:
            return scores
        if self.family is None:
            raise ValueError(
                "this result was saved by a version that did not record its family, so only "
                "predict(..., linear=True) is known. Set its `family`, or fit it again"
            )
        return core.means(Loss(self.family), scores.reshape(-1, self._classes)).reshape(
            scores.shape
        )

    def predict(self, X: Any, offset: Any, linear: bool) -> Any:
        if not is_dask(X):
            warn_of_other_indexes(X, offset=offset)
            if is_dask(offset):
                from .._dask import gather

                offset = gather(offset, "offset")
            X, offset, _ = self.read(X, offset)
            return self._respond(self.linear(X, offset), linear)
        from .._dask import map_blocks, plain

        def predict_block(first_row: int, block: Any, offset: Any = None) -> Floats:
            is_named = self.reader is not None and hasattr(block, "iloc")
            block, offset, _ = self.read(block if is_named else plain(block), plain(offset))
            return self._respond(self.linear(block, offset, first_row), linear)

        return map_blocks(predict_block, np.empty((0, *self.coef.shape[1:])), X, offset)

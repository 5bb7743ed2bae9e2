"""One fit from rows that have been read, to a result in the user's words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.absorbed import Absorbed
from .._design.reader import Reader
from .._input.reals import Floats
from .._results.block_tests import singularities
from .._results.fit import is_on_edge
from .._results.glm_result import GLMResult
from .._results.paths import PathResult
from .._results.remarks import message_of
from .._results.survival import Baseline
from .._results.uncertainty import has_model_errors
from .._runtime.native import core
from .blocks import solve_blocks
from .model import COVARIANCES, RESAMPLED, Model
from .settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_MOST_UNASKED = 3000  # Coefficients whose covariance takes 72 MB, and about a second.
_FRACTIONAL = (
    "sample_weight counts repeats of a row, so with a covariance it must be whole. For precisions, "
    "exposures or sampling weights, pass weights= instead"
)


def fit_model(
    model: Model,
    table: core.Table,
    reader: Reader,
    x0: ArrayLike | None,
    settings: Settings,
    unasked: bool = False,
    reml: bool | None = None,
) -> GLMResult:
    """The covariance "auto" is one with clusters, and if `unasked` wherever that is affordable."""
    wording = Wording(model, table, reader, unasked)
    has_blocks = reader.design is not None and reader.design.has_blocks
    if model.instruments and x0 is not None:
        raise ValueError("a model with instruments needs no x0")
    if x0 is not None if has_blocks else reml is not None:
        raise ValueError("reml is for a model with random effects, and x0 for one without")
    with reader.translating_errors():
        if has_blocks:
            model.covariance = model.covariance or COVARIANCES.index("model")
            result = solve_blocks(model, table, reader.batch, reml, settings)
        elif wording.may_add_errors:
            result = _solve_with_errors(model, table, x0, settings, wording)
        else:
            result = model.solve(table, x0, settings)
    wording.finish(result)
    return result


class Wording:
    """What the rows that were read say of a model's errors, and the user's words for its fits."""

    def __init__(self, model: Model, table: core.Table, reader: Reader, unasked: bool) -> None:
        model.follow(reader, table)
        self._model, self._reader, self._features = model, reader, table.features
        self._ways = len(table.clusterings).bit_length()
        self._fractional = reader.findings.fractional if reader.findings else frozenset()
        has_blocks = reader.design is not None and reader.design.has_blocks
        if "sample_weight" in self._fractional and (model.covariance or self._ways or has_blocks):
            raise ValueError(_FRACTIONAL)
        unasked = unasked and model.errors == "auto" and not self._ways and not has_blocks
        self.why_no_errors = _why_no_errors(model, table, reader) if unasked else None
        self.may_add_errors = unasked and not self.why_no_errors
        if model.instruments and reader.design is not None:
            reader.design = reader.design.without_instruments()

    def add_errors(self) -> None:
        is_plain = has_model_errors(self._model.loss.traits) and "weights" not in self._fractional
        self._model.covariance = COVARIANCES.index("model" if is_plain else "robust")

    def kept_entries(self, size: int, classes: int) -> NDArray[np.intp]:
        """Of the core's x. It also has any instruments, and a column of zeros if there is none."""
        kept = len(self._reader.names or ()) * classes
        return np.concatenate([np.arange(kept), np.arange(self._features * classes, size)])

    def finish(
        self, result: GLMResult, levels: Sequence[Any] = (), incomplete: int | None = None
    ) -> None:
        """A fit to one group has its own absorbed `levels` and count of `incomplete` rows."""
        model, reader = self._model, self._reader
        if reader.has_no_column or model.instruments:
            kept = self.kept_entries(result.x.size, result.coef.size // len(result.coef))
            _keep_entries(result, kept, len(reader.names or ()))
        if reader.has_no_column:
            _forget_column(result)
        add_vocabulary(result, reader, levels, incomplete)
        vars(result).update(
            model.shared_fields(reader, _restraint(model, result)),
            _why_no_errors=self.why_no_errors,
        )
        if result._blocks is not None and result.success:
            result.message = " ".join([result.message, *singularities(result._blocks)])
        if result.baseline is not None:
            name_baseline(result.baseline, reader)
        kind = COVARIANCES[model.covariance]
        if self._ways:
            result._errors = "clustered" + f" in {self._ways} ways" * (self._ways > 1)
            result._errors += f", by the {kind}" * (kind in RESAMPLED)
        elif model.covariance:
            result._errors = kind


def _solve_with_errors(
    model: Model, table: core.Table, x0: ArrayLike | None, settings: Settings, wording: Wording
) -> GLMResult:
    """Unless a bound is active, which only a fit can tell."""
    first = model.solve(table, x0, settings) if model.has_bounds else None
    if first and (not first.success or _restraint(model, first)):
        return first
    wording.add_errors()
    if first is None:
        return model.solve(table, x0, settings)
    result = model.solve(table, first.x, Settings(n_threads=settings.n_threads, tol=settings.tol))
    result.nit, result.nfev, result.history = first.nit, first.nfev, first.history
    return result


def _why_no_errors(model: Model, table: core.Table, reader: Reader) -> str | None:
    traits = model.loss.traits
    classes = len(reader.classes) if reader.classes is not None and traits.ties_classes else 1
    if model.alpha > 0:
        return "There are no errors or tests under a penalty."
    if reader.responses > 1 and model.groups:
        return "There are no errors where groups join several responses."
    if reader.findings and "sample_weight" in reader.findings.fractional:
        return f"There are no errors: {_FRACTIONAL}."
    if not traits.smooth and reader.checksum is None:
        return "A quantile's errors need the rows in memory, not in Dask."
    if (size := (table.features + model.fit_intercept) * classes) > _MOST_UNASKED:
        return f'Errors for {size} coefficients are costly. Ask with covariance="model".'
    return None


def _restraint(model: Model, result: GLMResult) -> str | None:
    if model.alpha > 0:
        return "a penalty"
    if is_on_edge(result):
        return "an active bound on the means"
    if not model.lower.size + model.upper.size:
        return None
    is_fitted = model.penalty_factor < np.inf if model.penalty_factor.size else True
    sides = (side for side in (model.lower, model.upper) if side.size)
    is_held = any((is_fitted & (side == result.coef.T)).any() for side in sides)
    return "an active bound" if is_held else None


def add_vocabulary(
    result: GLMResult | PathResult,
    reader: Reader,
    levels: Sequence[Any] = (),
    incomplete: int | None = None,
) -> None:
    """The last two are as for `Wording.finish`."""
    result.classes = reader.classes
    if reader.design is not None:
        result.names, result._reader = list(reader.design.names), reader.design.state()
    if reader.absorbed:
        factors = map(Absorbed.among, reader.absorbed, levels) if levels else reader.absorbed
        pairs = zip(factors, result._effects, strict=True)
        result._effects = tuple(vars(factor) | {"effects": effects} for factor, effects in pairs)
    if incomplete is None:
        incomplete = reader.findings.dropped if reader.findings else 0
    result.n_dropped += incomplete
    if isinstance(result, GLMResult):
        result._n_incomplete = incomplete
        if result._remarks:
            result.message = message_of(result._remarks, result.names)


def name_baseline(baseline: Baseline, reader: Reader) -> None:
    baseline.strata = reader.levels.get("strata")
    baseline.follow_up = reader.follow_up


def _keep_entries(result: GLMResult, kept: NDArray[np.intp], features: int) -> None:
    """The others had no part in the model."""
    result.coef = result.coef[:features]
    for name in "x", "std_errors", "_doubts", "covariance", "_unmasked":
        if (own := getattr(result, name)) is not None:
            setattr(result, name, own[np.ix_(*[kept] * own.ndim)])
    for name in "_whitened", "_aliases", "_separation":
        if (own := getattr(result, name)) is not None:
            setattr(result, name, (own[0][kept], *own[1:]))


def _forget_column(result: GLMResult) -> None:
    """The core needs a column, so a model without any was fitted beside one of zeros."""
    result.names, result._whitened, result._unmasked, result._aliases = [], None, None, None
    result._remarks = tuple(own for own in result._remarks if own[0] != "aliased")
    if (blocks := result._blocks) is not None:
        place = len(blocks["joint"]) - result.x.size - 1

        def without(matrix: Floats) -> Floats:
            return np.delete(np.delete(matrix, place, 0), place, 1)

        blocks["joint"] = without(blocks["joint"])
        for group in blocks["groups"][: len(blocks["groups"]) == 1]:
            group["responses"] = np.delete(group["responses"], place, 1)
        if blocks["slopes"]:
            blocks["slopes"][1][:] = map(without, blocks["slopes"][1])

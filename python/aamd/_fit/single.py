"""One fit from rows that have been read, to a result in the user's words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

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
from .model import COVARIANCES, Model
from .settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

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
    model.follow(reader, table)
    fractional = reader.findings.fractional if reader.findings else frozenset()
    has_blocks = reader.design is not None and reader.design.has_blocks
    if "sample_weight" in fractional and (model.covariance or table.clusterings or has_blocks):
        raise ValueError(_FRACTIONAL)
    if model.instruments and x0 is not None:
        raise ValueError("a model with instruments needs no x0")
    if x0 is not None if has_blocks else reml is not None:
        raise ValueError("reml is for a model with random effects, and x0 for one without")
    unasked = unasked and model.errors == "auto" and not table.clusterings and not has_blocks
    why_not = _why_no_errors(model, table, reader) if unasked else None
    with reader.translating_errors():
        if has_blocks:
            model.covariance = model.covariance or COVARIANCES.index("model")
            result = solve_blocks(model, table, reader.batch, reml, settings)
        elif unasked and not why_not:
            result = _solve_with_errors(model, table, x0, settings, "weights" in fractional)
        else:
            result = model.solve(table, x0, settings)
    if reader.has_no_column:
        _forget_column(result)
    if model.instruments and reader.design is not None:
        reader.design = reader.design.without_instruments()
        _keep_columns(result, len(reader.design.names))
    add_vocabulary(result, reader)
    vars(result).update(
        model.shared_fields(reader, _restraint(model, result)), _why_no_errors=why_not
    )
    if result._blocks is not None and result.success:
        result.message = " ".join([result.message, *singularities(result._blocks)])
    if result.baseline is not None:
        name_baseline(result.baseline, reader)
    if ways := len(table.clusterings).bit_length():
        result._errors = "clustered" + f" in {ways} ways" * (ways > 1)
    elif model.covariance:
        result._errors = COVARIANCES[model.covariance]
    return result


def _solve_with_errors(
    model: Model, table: core.Table, x0: ArrayLike | None, settings: Settings, is_sampled: bool
) -> GLMResult:
    """Unless a bound is active, which only a fit can tell."""
    first = model.solve(table, x0, settings) if model.has_bounds else None
    if first and (not first.success or _restraint(model, first)):
        return first
    is_plain = has_model_errors(model.loss.traits) and not is_sampled
    model.covariance = COVARIANCES.index("model" if is_plain else "robust")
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
    if reader.responses > 1:
        return "Several responses have no errors. Fit one at a time."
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


def add_vocabulary(result: GLMResult | PathResult, reader: Reader) -> None:
    result.classes = reader.classes
    if reader.design is not None:
        result.names, result._reader = list(reader.design.names), reader.design.state()
    pairs = zip(reader.absorbed, result._effects, strict=True)
    result._effects = tuple(vars(factor) | {"effects": effects} for factor, effects in pairs)
    incomplete = reader.findings.dropped if reader.findings else 0
    result.n_dropped += incomplete
    if isinstance(result, GLMResult):
        result._n_incomplete = incomplete
        result.message = message_of(result._remarks, result.names) or result.message


def name_baseline(baseline: Baseline, reader: Reader) -> None:
    baseline.strata, baseline.follow_up = reader.levels.get("strata"), reader.follow_up


def _keep_columns(result: GLMResult, count: int) -> None:
    """The others had no part in the model."""
    classes = result.coef.size // len(result.coef)
    kept = np.r_[: count * classes, result.coef.size : result.x.size]
    result.coef = result.coef[:count]
    for name in "x", "std_errors", "_doubts", "covariance", "_unmasked":
        if (own := getattr(result, name)) is not None:
            setattr(result, name, own[np.ix_(*[kept] * own.ndim)])
    for name in "_whitened", "_aliases", "_separation":
        if (own := getattr(result, name)) is not None:
            setattr(result, name, (own[0][kept], *own[1:]))


def _forget_column(result: GLMResult) -> None:
    """The core needs a column, so a model without any was fitted beside one of zeros."""
    _keep_columns(result, 0)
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

"""One model for each group of a table's rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.cases import Cases
from .._design.loss import Family
from .._design.partition import Partition
from .._design.reader import Reader
from .._input.reals import as_number
from .._input.rows import is_dask
from .._results.groups import GroupResults
from .._results.result import ConvergenceWarning, Status, failure_of
from .._runtime.native import core
from .._runtime.warnings import warn_caller
from .arguments import Shared, takes_shared
from .data import read_formula
from .model import Model
from .progress import Progress
from .settings import Settings, result_fields
from .single import Wording

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._results.groups import Member


@takes_shared
def glm_by(
    formula: str,
    data: Any,
    family: Family = "gaussian",
    *,
    by: str | Sequence[str],
    missing: str = "raise",
    alpha: float = 0.0,
    l1_ratio: float = 0.0,
    covariance: str | None = "auto",
    clusters: Any = None,
    n_resamples: int | None = None,
    random_state: Any = 0,
    **options: Any,
) -> GroupResults:
    """`glm` on the rows of each group, side by side on all threads.

    Levels and transforms are learnt once, from all rows, so a coefficient means the same in every
    group. A group that fails has its status, and stops no other. One warning counts them.

    Parameters
    ----------
    by : str, or list of str
        The columns whose labels make the groups.
    formula, data, family, missing, **options
        As for `glm`, but without random effects, smooths, Dask, `x0`, `callback` or `mirror`.
        `max_time` is for all groups together, and `verbose` counts them.

    Returns
    -------
    GroupResults
    """
    names = [by] if isinstance(by, str) else list(by) if isinstance(by, list | tuple) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError('by must name one or more columns of the table, as in by="store"')
    if is_dask(data):
        raise TypeError("glm_by needs its rows in memory, not in Dask")
    names, shared = list(dict.fromkeys(names)), Shared.taken_from(options)
    model = shared.model(family, alpha, l1_ratio, bool(as_number(alpha, "alpha")), covariance)
    model.set_draws(n_resamples, random_state)
    settings = Settings(**options)
    purpose = model.purpose(settings.n_threads, unasked=True)._replace(by=tuple(names))
    cases, reader = read_formula(
        purpose, formula, data, missing, 1, clusters=clusters, **shared.by_row
    )
    assert isinstance(cases, Cases)
    results = _fit_groups(model, cases, reader, settings)
    if not results.success:
        failed = [key for key, own in results.statuses.items() if own is not Status.converged]
        warn_caller(
            f"{len(failed)} of {len(results)} groups did not converge; see `statuses`. The first "
            f"is {failed[0]!r}, with {failure_of(results[failed[0]])}",
            ConvergenceWarning,
        )
    return results


def _fit_groups(model: Model, cases: Cases, reader: Reader, settings: Settings) -> GroupResults:
    design, table = reader.batch.design, cases.table()
    if design.has_blocks:
        raise ValueError(
            "glm_by takes no random effects or smooths. For a smooth in each group, give glm "
            "s(x, by=group), or use bs(x, df=...) here"
        )
    wording = Wording(model, table, reader, unasked=True)
    if wording.may_add_errors and model.has_bounds:
        wording.why_no_errors = 'A bound may be active. For errors, ask with covariance="model".'
    elif wording.may_add_errors:
        wording.add_errors()
    model.comparable = design.factor_columns()
    partition, codes = Partition.of(reader.batch.frame, list(reader.purpose.by))
    incomplete = np.zeros(len(partition), dtype=np.intp)
    if (kept := reader.kept) is not None:
        incomplete = np.bincount(codes[~kept] + 1, minlength=len(partition) + 1)[1:]
        codes = codes[kept]
    with reader.translating_errors(), Progress(settings.verbose, "group") as progress:
        settings.on_progress = progress.count if settings.verbose else None
        fits = core.GroupFits(table, codes, len(partition), model, settings)
    reader.forget_rows()
    # The caller may change the table before a fit is asked for.
    given = ((name, getattr(cases, name)) for name in ("y", "weights", "starts", "stops", "strata"))
    copies = {name: own.copy() for name, own in given if own is not None and own.size}

    def make(place: int) -> Member:
        raw, features, classes, rows, levels = fits[place]
        result = model.result(result_fields(raw), features, classes)
        wording.finish(result, levels, int(incomplete[place]))
        outcomes = Cases(None, **{name: own[rows] for name, own in copies.items()})
        result._setup = (result._setup or {}) | {"checksum": outcomes.checksum()}
        if (baseline := result.baseline) is not None:
            baseline.follow_up = outcomes.follow_up(len(baseline.strata or [None]))
        return result, levels

    stacked = fits.stacked()
    kept_entries: NDArray[Any] = wording.kept_entries(stacked["x"].shape[1], fits[0][2])
    for name in "x", "std_errors", "doubts":
        stacked[name] = stacked[name][:, kept_entries]
    return GroupResults(partition, make, stacked, [*map(vars, reader.absorbed)])

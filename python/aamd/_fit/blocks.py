"""A fit with random effects or smooths, from rows that have been read."""

from __future__ import annotations

from typing import Any

from .._design.batch import Batch
from .._design.groupings import by_group, grouping_rows, settle_levels
from .._design.smooths import smooth_rows
from .._input.reals import as_flag
from .._results.glm_result import GLMResult
from .._runtime.errors import InputError
from .._runtime.native import core
from .model import Model
from .progress import Progress
from .settings import Settings, result_fields

_GROUPING = "covariance", "rank", "effects", "conditional", "responses", "edf"
_SMOOTH = "coef", "strengths", "ridge", "edf", "reference_dof", "information"


def solve_blocks(
    model: Model, table: core.Table, batch: Batch, reml: bool | None, settings: Settings
) -> GLMResult:
    design = batch.design
    is_additive = bool(design.smooths) or any(term.label for term in design.random_terms)
    reml = None if reml is None else as_flag(reml, "reml")
    if is_additive and reml is False:
        raise ValueError("a model with a smooth term is fitted by REML only, so leave reml out")
    if reml and not is_additive and not model.loss.traits.quadratic:
        raise ValueError(
            "with random effects alone, only the Gaussian family has REML. Leave reml out for "
            "Laplace's approximation to the likelihood, or write s(g, bs=\"re\") for mgcv's REML"
        )
    groupings = grouping_rows(batch)
    levels = [settle_levels(batch, rows) for rows in groupings]
    smooths = [own for k, term in enumerate(design.smooths) for own in smooth_rows(batch, term, k)]
    if is_additive and not smooths:
        reml = True
    try:
        with Progress.of_steps(settings) as progress:
            raw, effects, curves, criterion, is_reml, joint, slopes = core.solve_blocks(
                table, model, groupings, smooths, reml, is_additive, settings
            )
            progress.finish(raw)
    except InputError as error:
        if error.code != "grouping":
            raise
        raise ValueError(error.text.format(column=groupings[error.column].group.name)) from None
    result = model.result(result_fields(raw), table.features, 1)
    if not effects and not curves:
        raise ValueError(
            f"the parametric terms alone have no fit, so the model has none. {result.message}"
        )
    groups: list[dict[str, Any]] = []
    for rows, own, terms, found in zip(groupings, levels, by_group(design), effects, strict=True):
        labels = [term.label for term in terms if term.label]
        groups.append(dict(zip(_GROUPING, found, strict=True)))
        groups[-1] |= {"levels": vars(own), "names": rows.names, "terms": rows.terms}
        groups[-1]["label"] = " + ".join(labels) or own.name
    result.criterion = criterion
    result._blocks = {
        "groups": groups,
        "smooths": [
            dict(
                zip(_SMOOTH, found, strict=True),
                name=rows.name,
                is_monotone=bool(rows.constraints.size),
            )
            for rows, found in zip(smooths, curves, strict=True)
        ],
        "is_reml": is_reml,
        "is_additive": is_additive,
        "joint": joint,
        "slopes": slopes if slopes[1] else None,
    }
    return result

"""How far cross-validation goes on below a default grid, so as not to stop short of its minimum."""

from __future__ import annotations

import math

import numpy as np

from .._input.reals import NOTHING, Floats
from .._results.paths import PathResult

_WORTHWHILE = 1e-3  # A share of the held-out loss.
_OVERFITTED = 0.99  # The share of the deviance explained, beyond which a rise is final.
_SEPARATED = 0.9999  # Beyond this one, a classifier only gets more sure of itself.
_LEAST_DECADES, _MOST_DECADES = 1, 3  # Of one extension.
_LEAST_RATIO = 1e-40  # Of the last alpha to the first.


def further_alphas(path: PathResult, losses: Floats, errors: Floats, weakest: float) -> Floats:
    """With the grid's spacing. `weakest` is as `Model.follow_path` returns it."""
    alphas, best = path.alphas, int(losses.argmin())
    if alphas.size < 2 or not path.success or not _LEAST_RATIO * alphas[0] < alphas[-1] > 1e-250:
        return NOTHING
    step = math.log10(alphas[0] / alphas[1])
    decade = max(alphas.size - 1 - math.ceil(1 / step), 0)
    is_falling = best > (decade + alphas.size - 1) / 2 and losses[decade] - losses[
        best
    ] > _WORTHWHILE * abs(losses[best])
    # A flat curve proves nothing: a small column, or a weak direction, may enter only far below.
    assert path.deviance_ratios is not None
    explained = float(np.nan_to_num(path.deviance_ratios[-1]))
    if path.classes is not None and explained > _SEPARATED:
        return NOTHING
    enough = weakest * math.sqrt(_WORTHWHILE * max(1 - explained, 1e-12))
    has_risen = explained > _OVERFITTED and losses[-1] > losses[best] + np.nan_to_num(errors[best])
    if not is_falling and (has_risen or not alphas[-1] > enough > 0):
        return NOTHING
    wanted = math.log10(alphas[-1] / enough) if 0 < enough < math.inf else 0
    count = math.ceil(min(max(wanted, _LEAST_DECADES), _MOST_DECADES) / step)
    further: Floats = alphas[-1] * 10.0 ** (-step * np.arange(1, count + 1))
    return further


def is_better(losses: Floats, than: Floats) -> bool:
    """By more than the accuracy of the fits."""
    return bool(losses.min() < than.min() - 0.1 * _WORTHWHILE * abs(than.min()))

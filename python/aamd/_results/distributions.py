"""The tails of t, F and chi-square. An infinite `dof` gives the limit, which is the normal for t.

SciPy loads on first use, since a fit needs none of this.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._input.reals import Floats, as_number


def two_tails(t: Any, dof: Any) -> Any:
    """The probability of a statistic at least this far from zero."""
    from scipy import special

    return 2 * (special.ndtr(-abs(t)) if np.all(dof == math.inf) else special.stdtr(dof, -abs(t)))


def f_tail(statistic: float, df: float, dof: float) -> float:
    """With `df` in the numerator and `dof` in the denominator."""
    from scipy import special

    return float(
        special.chdtrc(df, statistic * df) if dof == math.inf else special.fdtrc(df, dof, statistic)
    )


def chi_square_tail(statistic: float, df: float) -> float:
    return f_tail(statistic / (df or 1), df, math.inf)


def mixture_tail(statistic: float, weights: Any, dof: float) -> float:
    """Of a weighted sum of squared normals, over a dispersion with `dof`, by the saddlepoint
    approximation (Kuonen, 1999). It is within a few percent of itself, however far out."""
    from scipy import optimize, special

    if not statistic > 1e-8 * weights.max():
        return 1.0
    # The sum less statistic * dispersion has the cumulants K(s) = -counts . log(1 - 2 w s) / 2.
    w, counts = np.append(weights.clip(0), 0.0), np.append(np.ones(len(weights)), min(dof, 1e12))
    w[-1] = -statistic / counts[-1]
    ends = np.array([max(1 / w[-1], -1e12 / w.max()), 1 / w.max()]) * (1 - 1e-12) / 2
    s = optimize.brentq(
        lambda s: counts @ (w / (1 - 2 * w * s)), *ends, xtol=1e-12 * ends[1], maxiter=200
    )
    s = math.copysign(max(abs(s), 1e-3 * ends[1]), s)
    u = s * math.sqrt(2 * counts @ np.square(w / (1 - 2 * w * s)))
    r = math.copysign(math.sqrt(counts @ (2 * s * w / (1 - 2 * w * s) + np.log1p(-2 * w * s))), s)
    return float(special.ndtr(-r - math.log(u / r) / r))


def check_level(level: float) -> None:
    if not 0 < as_number(level, "level") < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, not {level}")


def critical_value(level: float, dof: Any) -> Any:
    """The t whose two tails hold ``1 - level``."""
    from scipy import special

    check_level(level)
    tail = (1 - level) / 2
    return -(special.ndtri(tail) if np.all(dof == math.inf) else special.stdtrit(dof, tail))


def wald_columns(
    estimates: Floats, errors: Floats, dof: Any, level: float, usable: Floats | None = None
) -> dict[str, Floats]:
    """Those of a summary. The tests and intervals take the `usable` errors, by default all."""
    usable = errors if usable is None else usable
    distinct, places = np.unique(dof, return_inverse=True)
    critical = np.broadcast_to(critical_value(level, distinct), distinct.shape)
    reach = critical[places].reshape(np.shape(dof)) * usable
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = estimates / usable
    return {
        "std_error": errors,
        "z" if np.all(dof == math.inf) else "t": statistics,
        "p_value": two_tails(statistics, dof),
        "lower": estimates - reach,
        "upper": estimates + reach,
    }

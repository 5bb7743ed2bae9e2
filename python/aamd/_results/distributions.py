"""The tails of t, F and chi-square. An infinite `dof` gives the limit, which is the normal for t.

SciPy loads on first use, since a fit needs none of this.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._input.reals import as_number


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


def critical_value(level: float, dof: Any) -> Any:
    """The t whose two tails hold ``1 - level``."""
    from scipy import special

    if not 0 < as_number(level, "level") < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, not {level}")
    tail = (1 - level) / 2
    return -(special.ndtri(tail) if np.all(dof == math.inf) else special.stdtrit(dof, tail))

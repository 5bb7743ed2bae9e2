"""Student's distribution, so that a summary needs no SciPy. Infinite `dof` gives the normal."""

from __future__ import annotations

import math

# Beyond this x rounds toward 1, and a corrected normal is the more accurate.
_MANY = 1e8


def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function, by Lentz's method."""
    value, above, below = 1.0, 1.0, 0.0
    for k in range(1, 100_000):
        m = k // 2
        term = (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) * x / ((a + k - 1) * (a + k))
        below = 1 / (1 + term * below or 1e-300)
        above = 1 + term / above or 1e-300
        value *= above * below
        if abs(above * below - 1) < 1e-14:
            break
    return 1 / value


def two_tails(t: float, dof: float) -> float:
    """The probability of a statistic at least this far from zero."""
    if not math.isfinite(t * t) or t == 0:
        return math.nan if math.isnan(t) else float(t == 0)
    if dof > _MANY:
        return math.erfc(abs(t) * (1 - 0.25 / dof) / math.sqrt(2 + t * t / dof))
    a, x, rest = dof / 2, dof / (dof + t * t), t * t / (dof + t * t)
    # For a large a the log-gammas would cancel.
    growth = math.lgamma(a + 0.5) - math.lgamma(a) if a < 1e4 else math.log(a) / 2 - 1 / (8 * a)
    log_beta = math.lgamma(0.5) - growth
    front = math.exp(-a * math.log1p(t * t / dof) - log_beta) * math.sqrt(rest)
    if x < (a + 1) / (a + 2.5):
        return front * _beta_fraction(a, 0.5, x) / a
    return 1 - 2 * front * _beta_fraction(0.5, a, rest)


def critical_value(level: float, dof: float) -> float:
    """The t whose two tails hold ``1 - level``, by bisection of its logarithm."""
    low, high = -40.0, 300.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if two_tails(math.exp(middle), dof) > 1 - level else (low, middle)
        )
    return math.exp(high)

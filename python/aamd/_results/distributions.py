"""The tails of t, F and chi-square, so that a test needs no SciPy. An infinite `dof` gives the
limit, which is the normal for t."""

from __future__ import annotations

import math

from .._input.arrays import as_number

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


def chi_square_tail(statistic: float, df: float) -> float:
    """For a whole `df`. With h half the statistic, it is the sum of e^-h h^a / a! over
    a = df/2 - 1, df/2 - 2, ..., and for an odd df also the tail of 1."""
    if not 0 < statistic < math.inf:
        return math.nan if math.isnan(statistic) else float(statistic <= 0)
    half, odd = statistic / 2, round(df) % 2
    powers = (k + odd / 2 for k in range(round(df) // 2))
    total = sum(math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in powers)
    return min(total + odd * math.erfc(math.sqrt(half)), 1.0)


def f_tail(statistic: float, df: float, dof: float) -> float:
    """With `df` in the numerator and `dof` in the denominator."""
    if dof > _MANY or not 0 < statistic < math.inf:
        return chi_square_tail(statistic * df, df)
    a, b, odds = dof / 2, df / 2, statistic * df / dof
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    front = math.exp(b * math.log(odds) - (a + b) * math.log1p(odds) - log_beta)
    if 1 / (1 + odds) < (a + 1) / (a + b + 2):
        return front * _beta_fraction(a, b, 1 / (1 + odds)) / a
    return 1 - front * _beta_fraction(b, a, odds / (1 + odds)) / b


def critical_value(level: float, dof: float) -> float:
    """The t whose two tails hold ``1 - level``, by bisection of its logarithm."""
    if not 0 < as_number(level, "level") < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, not {level}")
    low, high = -40.0, 300.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if two_tails(math.exp(middle), dof) > 1 - level else (low, middle)
        )
    return math.exp(high)

"""The families that have a parameter. Pass one as `family`; its name alone gives the default."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ._input.reals import as_number

__all__ = ["Cox", "NegativeBinomial", "Quantile", "Tweedie"]


@dataclass(frozen=True)
class Tweedie:
    """Amounts y >= 0 with mean ``exp(t)`` and a variance in proportion to ``mean**power``::

        exp((2 - p) * t) / (2 - p) - y * exp((1 - p) * t) / (1 - p)

    At the ends of ``1 <= power <= 2`` it is the Poisson and the gamma loss. With
    ``power=None`` it is estimated by maximum likelihood. The gap and the covariance hold it fixed.
    """

    power: float | None = 1.5

    def __post_init__(self) -> None:
        if self.power is None:
            return
        object.__setattr__(self, "power", as_number(self.power, "power"))
        if not 1 <= self.power <= 2:
            raise ValueError(
                f"power must be between 1 and 2, not {self.power:g}: beyond them the Tweedie loss "
                "with a log link is not convex"
            )


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with mean ``exp(t)`` and variance ``mean + mean**2 / theta``::

        (y + theta) * log(theta + exp(t)) - y * t

    Without `theta` it is estimated by maximum likelihood. The gap and the covariance hold it fixed.
    """

    theta: float | None = None

    def __post_init__(self) -> None:
        if self.theta is not None:
            object.__setattr__(self, "theta", as_number(self.theta, "theta"))
            if not 0 < self.theta < math.inf:
                raise ValueError(f"theta must be finite and positive, not {self.theta:g}")


@dataclass(frozen=True)
class Quantile:
    """The q-quantile of y, by the exact loss ``max(q * (y - t), (q - 1) * (y - t))``."""

    q: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", as_number(self.q, "the quantile"))
        if not 0 < self.q < 1:
            raise ValueError(f"the quantile must lie strictly between 0 and 1, not {self.q:g}")


@dataclass(frozen=True)
class Cox:
    """Proportional hazards: minus the log partial likelihood, over the sum of the weights.

    y has the columns (time, event) or (start, stop, event), or is scikit-survival's structured
    array. `ties` is "efron" or "breslow". There is no intercept.
    """

    ties: str = "efron"

    def __post_init__(self) -> None:
        if self.ties not in ("efron", "breslow"):
            raise ValueError(f"ties must be 'efron' or 'breslow', not {self.ties!r}")

"""A family, by name or as an object, in the form that the core reads."""

from __future__ import annotations

from typing import TypeAlias

from .._input.arrays import as_number
from ..families import Cox, NegativeBinomial, Quantile, Tweedie

Family: TypeAlias = "str | Tweedie | NegativeBinomial | Quantile | Cox"

_OBJECTS = {
    "tweedie": Tweedie,
    "negative_binomial": NegativeBinomial,
    "quantile": Quantile,
    "cox": Cox,
}
# In the order of the core's enum.
_NAMES: tuple[str, ...] = (
    "gaussian",
    "logistic",
    "multinomial",
    "poisson",
    "gamma",
    "huber",
    "probit",
    *_OBJECTS,
)
_NAMES += ("quasipoisson", "quasibinomial")
# These minimize another family's loss, and estimate a dispersion.
_QUASI = {"quasipoisson": "poisson", "quasibinomial": "logistic"}


class Loss:
    def __init__(self, family: Family, huber_delta: float | None = None) -> None:
        if not isinstance(family, str):
            name = next((name for name, kind in _OBJECTS.items() if isinstance(family, kind)), "")
        else:
            name = "logistic" if family == "binomial" else family
            family = _OBJECTS[name]() if name in _OBJECTS else name
        if name not in _NAMES:
            raise ValueError(
                f"family must be one of {', '.join(map(repr, _NAMES))}, 'binomial', or an object "
                f"of aamd.families, not {family!r}"
            )
        self.family, self.name, self.code = family, _QUASI.get(name, name), _NAMES.index(name)
        self.has_dispersion = name in ("gaussian", "gamma", "tweedie", "huber", *_QUASI)
        self.huber_delta = None if huber_delta is None else as_number(huber_delta, "huber_delta")
        self.power: float = getattr(family, "power", 1.5)
        self.theta: float | None = getattr(family, "theta", None)
        self.quantile: float = getattr(family, "q", 0.5)
        self.ties = int(getattr(family, "ties", None) == "breslow")

    @property
    def estimates_theta(self) -> bool:
        return self.name == "negative_binomial" and self.theta is None

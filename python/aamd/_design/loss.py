"""A family, by name or as an object, in the form that the core reads."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from .._input.reals import as_number
from .._runtime.native import core
from ..families import Cox, NegativeBinomial, Quantile, Tweedie

Family: TypeAlias = "str | Tweedie | NegativeBinomial | Quantile | Cox"

_OBJECTS = {
    "tweedie": Tweedie,
    "negative_binomial": NegativeBinomial,
    "quantile": Quantile,
    "cox": Cox,
}


class Traits(NamedTuple):
    """A row of the core's table. The defaults are for a stored result that recorded no family."""

    name: str = ""
    loss: str = ""  # The family whose loss it minimizes.
    link: str = ""
    outcome: str = ""
    smooth: bool = True
    straight: bool = False
    quadratic: bool = False
    dispersion: bool = False
    leverages: bool = True

    @property
    def is_binary(self) -> bool:
        return self.outcome == "binary"

    @property
    def ties_classes(self) -> bool:
        return self.outcome == "classes"

    @property
    def is_classifier(self) -> bool:
        return self.is_binary or self.ties_classes

    @property
    def is_survival(self) -> bool:
        return self.outcome == "events"


# In the order of the core's enum. The last is solve_mixture's own.
_TRAITS = {row["name"]: Traits(**row) for row in core.families[:-1]}


class Loss:
    def __init__(self, family: Family, huber_delta: float | None = None) -> None:
        if not isinstance(family, str):
            name = next((name for name, kind in _OBJECTS.items() if isinstance(family, kind)), "")
        else:
            name = "logistic" if family == "binomial" else family
            family = _OBJECTS[name]() if name in _OBJECTS else name
        if name not in _TRAITS:
            raise ValueError(
                f"family must be one of {', '.join(map(repr, _TRAITS))}, 'binomial', or an object "
                f"of aamd.families, not {family!r}"
            )
        self.family, self.traits, self.code = family, _TRAITS[name], [*_TRAITS].index(name)
        self.huber_delta = None if huber_delta is None else as_number(huber_delta, "huber_delta")
        self.power: float = getattr(family, "power", 1.5)
        self.theta: float | None = getattr(family, "theta", None)
        self.quantile: float = getattr(family, "q", 0.5)
        self.ties = int(getattr(family, "ties", None) == "breslow")

    @property
    def estimates_theta(self) -> bool:
        return isinstance(self.family, NegativeBinomial) and self.theta is None

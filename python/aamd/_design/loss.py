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
    edged: bool = False
    dispersion: bool = False
    leverages: bool = True

    @property
    def is_binary(self) -> bool:
        return self.outcome == "binary"

    @property
    def ties_classes(self) -> bool:
        return self.outcome == "classes"

    @property
    def is_ordinal(self) -> bool:
        return self.outcome == "ranks"

    @property
    def has_classes(self) -> bool:
        """A mean is a probability for each of them."""
        return self.ties_classes or self.is_ordinal

    @property
    def is_classifier(self) -> bool:
        return self.is_binary or self.has_classes

    @property
    def is_residual(self) -> bool:
        """The loss is a function of t - y."""
        return self.link == "identity" and not self.edged

    @property
    def has_corner(self) -> bool:
        """Huber's loss and the quantile's."""
        return self.straight and self.is_residual

    @property
    def has_variances(self) -> bool:
        """Whether its loss is a likelihood, or that up to a dispersion."""
        return self.edged or not self.straight

    @property
    def is_survival(self) -> bool:
        return self.outcome == "events"


# The last is solve_mixture's own. A family's usual link comes first.
_ROWS = [Traits(**row) for row in core.families[:-1]]
_CODES: dict[tuple[str, str | None], int] = {
    (row.name, link): code
    for code, row in reversed([*enumerate(_ROWS)])
    for link in (row.link, None)
}
_NAMES = list(dict.fromkeys(row.name for row in _ROWS))

# By loss and link: the pairs that R has and that are not convex, and the nearest that is.
_NOT_CONVEX = {
    ("gaussian", "log"): 'family="quasipoisson", which has the same mean',
    ("gaussian", "inverse"): 'family="gamma" with link="inverse", which has the same mean',
    ("gamma", "identity"): 'family="quasipoisson" with link="identity", which has the same mean',
    ("tweedie", "identity"): 'family="quasipoisson" with link="identity", which has the same mean',
    (
        "negative_binomial",
        "identity",
    ): 'family="quasipoisson" with that link, which has the same mean',
    ("logistic", "cauchit"): 'link="logit"',
    ("ordinal", "cauchit"): 'link="logit"',
}


def _no_link(name: str, link: object) -> ValueError:
    if nearest := _NOT_CONVEX.get((_ROWS[_CODES[name, None]].loss, str(link))):
        return ValueError(
            f"the {name} family with the {link} link is not convex, so no fit could be proved. "
            f"The nearest model that is convex has {nearest}"
        )
    links = " or ".join(repr(row.link) for row in _ROWS if row.name == name)
    return ValueError(f"link must be {links} for the {name} family, not {link!r}")


class Loss:
    def __init__(
        self, family: Family, huber_delta: float | None = None, link: str | None = None
    ) -> None:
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
        if not isinstance(link, str | None) or (name, link) not in _CODES:
            raise _no_link(name, link)
        self.family, self.code = family, _CODES[name, link]
        self.traits = _ROWS[self.code]
        self.huber_delta = None if huber_delta is None else as_number(huber_delta, "huber_delta")
        self.power: float | None = getattr(family, "power", 1.5)
        self.theta: float | None = getattr(family, "theta", None)
        self.quantile: float = getattr(family, "q", 0.5)
        self.ties = int(getattr(family, "ties", None) == "breslow")

    @property
    def estimates_theta(self) -> bool:
        return isinstance(self.family, NegativeBinomial) and self.theta is None

    @property
    def estimates_power(self) -> bool:
        return self.power is None

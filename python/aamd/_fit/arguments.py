"""The arguments that `solve_glm`, `glm`, `glm_path` and `glm_cv` share. See the first."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from .._design.loss import Family
from .model import Model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(kw_only=True, frozen=True)
class Shared:
    link: str | None = None
    fit_intercept: bool = True
    sample_weight: ArrayLike | str | None = None
    weights: ArrayLike | str | None = None
    offset: ArrayLike | str | None = None
    penalty_factor: Any = None
    bounds: Any = None
    huber_delta: float | None = None
    groups: ArrayLike | str | None = None
    standardize: bool | None = None
    strata: ArrayLike | str | None = None
    absorb: Sequence[str] | str | None = None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Shared:
        """What is left there is the solver's."""
        if not options:
            return _USUAL
        return cls(**{name: options.pop(name) for name in options.keys() & cls.__annotations__})

    @cached_property
    def by_row(self) -> dict[str, Any]:
        names = "sample_weight", "weights", "offset", "strata", "absorb"
        return {name: getattr(self, name) for name in names}

    def model(
        self,
        family: Family,
        alpha: float,
        l1_ratio: float,
        standardizes: bool,
        covariance: str | None = None,
    ) -> Model:
        """`standardizes` is the default."""
        standardize = standardizes if self.standardize is None else self.standardize
        per_column = self.penalty_factor, self.bounds, self.huber_delta, self.groups
        return Model(
            family,
            alpha,
            l1_ratio,
            self.fit_intercept,
            *per_column,
            standardize,
            covariance,
            self.link,
        )


_USUAL = Shared()


def takes_shared(function: Function) -> Function:
    """Shows those in the signature of a function that gets them among its `**options`."""
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    shared = inspect.signature(Shared).parameters.values()
    function.__signature__ = signature.replace(parameters=[*own, *shared, options])  # type: ignore[attr-defined]
    return function

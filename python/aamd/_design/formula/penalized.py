"""The terms of a formula that lme4 and mgcv write: ``(x | g)``, ``s(x)`` and ``te(x, z)``."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..._input.reals import as_integer
from ..design import Term
from ..limits import MOST_BASIS_COLUMNS, check_limit
from ..penalized_terms import RandomTerm, SmoothTerm
from ..splines import KINDS
from ..variables import Variable
from .syntax import Token, arguments_of, closing, outside_brackets, split_at, unreadable
from .terms import Expansion

_OPTIONS = "k", "bs", "by", "sp", "fx", "m", "knots"
_TRUTHS = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}
_TENSOR_SIZE = 5


def _bars(tokens: list[Token]) -> list[int]:
    return sorted(outside_brackets(tokens, "|") + outside_brackets(tokens, "||"))


def take_penalized(
    tokens: list[Token], scope: Mapping[str, Any]
) -> tuple[list[Token], list[list[Token]]]:
    """The right of a formula without such terms, and those. A user's function keeps its name."""
    rest: list[Any] = []
    taken, place = [], 0
    while place < len(tokens):
        text = tokens[place].text
        is_call = [own.text for own in tokens[place + 1 : place + 2]] == ["("] and tokens[
            place
        ].kind == "name"
        end = closing(tokens, place + is_call) if is_call or text in "([{" else place
        own = tokens[place : end + 1]
        is_smooth = is_call and text in ("s", "te") and not callable(scope.get(text))
        if is_smooth or (text == "(" and _bars(own[1:-1])):
            after = tokens[end + 1].text if end + 1 < len(tokens) else "+"
            if (place and tokens[place - 1].text != "+") or after not in "+-":
                raise unreadable(
                    "a smooth or a random effect is a term of its own, which can only be added"
                )
            taken.append(own)
            rest = rest[:-1]
        else:
            rest += own
        place = end + 1
    return rest[1:] if taken and rest and rest[0].text == "+" else rest, taken


class PenalizedParser:
    """`operand` numbers a variable, `term` makes a Term of a product, and `is_factor` goes by a
    variable's type."""

    def __init__(
        self,
        variables: list[Variable],
        scope: Mapping[str, Any],
        operand: Callable[[list[Token]], int],
        is_factor: Callable[[int], bool],
    ) -> None:
        self._variables, self._scope = variables, scope
        self._operand, self._is_factor = operand, is_factor
        self.random_terms: list[RandomTerm] = []
        self.smooths: list[SmoothTerm] = []

    def add(self, tokens: list[Token]) -> None:
        self._add_random(tokens[1:-1]) if tokens[0].text == "(" else self._add_smooth(tokens)

    def _term(self, members: Any) -> Term:
        if not all(isinstance(v, int) for v in members):
            raise unreadable("a number is no part of a random effect")
        return Term(":".join(self._variables[v].name for v in members), tuple(members))

    def _expand(self, tokens: list[Token]) -> tuple[list[Term], bool]:
        def no_dot() -> list[int]:
            raise unreadable('"." is no part of a random effect')

        if not tokens:
            raise unreadable(
                "a random effect needs something on each side of its bar, as in (1 | g)"
            )
        expansion = Expansion(tokens, self._operand, no_dot)
        terms = sorted(map(self._term, expansion.terms.values()), key=lambda own: len(own.members))
        return terms, expansion.has_intercept

    def _add_random(self, tokens: list[Token]) -> None:
        bar, *others = _bars(tokens)
        slopes, has_constant = self._expand(tokens[:bar])
        groups = [] if others else self._expand(tokens[bar + 1 :])[0]
        if not groups or not (slopes or has_constant):
            raise unreadable(
                "a random effect has one bar, with its terms before and its groups after"
            )
        for name, members, _ in groups:
            own = RandomTerm(name, members, [*map(tuple, slopes)], has_constant)  # type: ignore[list-item]
            own.is_independent = tokens[bar].text == "||"
            self.random_terms.append(own)

    def _constants(self, tokens: list[Token]) -> list[Any]:
        """Of a literal, a name of the caller's, or a list of those as R or Python writes it."""
        texts = [own.text for own in tokens]
        if texts[:2] == ["c", "("] or texts[:1] in (["("], ["["]):
            inner = tokens[1 + (texts[0] == "c") : -1]
            return [x for own in split_at(inner, ",") if own for x in self._constants(own)]
        text = "".join(texts)
        if text in _TRUTHS or text in self._scope:
            return [*np.array(_TRUTHS.get(text, self._scope.get(text)), ndmin=1).tolist()]
        try:
            return [ast.literal_eval(text.removesuffix("L"))]
        except (ValueError, SyntaxError):
            raise unreadable(f"a smooth's options are numbers, text or names, not {text}") from None

    def _add_smooth(self, tokens: list[Token]) -> None:
        members, named = [], {}
        for own in filter(None, arguments_of(tokens)):
            if own[1:] and own[1].text == "=":
                named[own[0].text] = own[2:]
            else:
                members.append(self._operand(own))
        name = f"{tokens[0].text}({','.join(self._variables[v].name for v in members)})"
        if unknown := named.keys() - {*_OPTIONS}:
            raise unreadable(f"{name} takes {', '.join(_OPTIONS)}, not {min(unknown)}")
        if not members or len({*members}) < len(members) or not all(named.values()):
            raise unreadable(f"{name} needs variables that differ, and a value for each option")
        by = self._operand(named.pop("by")) if "by" in named else None
        options = {key: self._constants(own) for key, own in named.items()}
        if options.get("bs") == ["re"] and tokens[0].text == "s":
            return self._add_random_smooth(name, members + [by] * (by is not None), options)  # type: ignore[list-item]
        count = len(members) if tokens[0].text == "te" else 1
        margins = _margins(name, options, count, len(members))
        if tokens[0].text == "te":
            margins = [own | {"size": own["size"] or _TENSOR_SIZE} for own in margins]
        for other in self.smooths:
            if other.by == by and (
                {*other.members} <= {*members} or {*members} <= {*other.members}
            ):
                raise unreadable(
                    f"{name} and {other.name} overlap, so neither is identified. Keep the larger"
                )
        self.smooths.append(
            SmoothTerm(name, tuple(members), margins, by, _strengths(name, options, count))
        )
        return None

    def _add_random_smooth(self, name: str, members: list[int], options: dict[str, Any]) -> None:
        """Its factors are the group, or else its first variable is. The others multiply."""
        if options.keys() - {"bs"}:
            raise unreadable(f'with bs="re", {name} takes no option but by')
        group = self._term([v for v in members if self._is_factor(v)] or members[:1])
        numbers = [v for v in members if v not in group.members]
        slopes: list[Any] = [tuple(self._term(numbers))] if numbers else []
        self.random_terms.append(
            RandomTerm(group.name, group.members, slopes, not numbers, label=name)
        )


def _numbers(name: str, key: str, values: list[Any]) -> list[float]:
    if not all(isinstance(x, Real) and math.isfinite(x) for x in values):
        raise unreadable(f"{key} of {name} must be finite numbers")
    return [*map(float, values)]


def _for_margins(name: str, key: str, values: list[Any], count: int) -> list[Any]:
    if len(values) not in (1, count):
        raise unreadable(f"{key} of {name} must have one value" + f", or {count}" * (count > 1))
    return values * (count // len(values))


def _margins(
    name: str, options: dict[str, list[Any]], count: int, variables: int
) -> list[dict[str, Any]]:
    kinds = _for_margins(name, "bs", options.get("bs", ["cr" if name[0] == "t" else "tp"]), count)
    allowed = KINDS[:4] if count > 1 else KINDS if variables == 1 else KINDS[:1]
    if any(kind not in allowed for kind in kinds):
        raise unreadable(
            f"bs of {name} must be one of {', '.join(map(repr, allowed))}"
            + ", or 're'" * (count == 1)
        )
    sizes = [
        as_integer(k, f"k of {name}")
        for k in _for_margins(name, "k", options.get("k", [-1]), count)
    ]
    check_limit(name, math.prod(max(k, 1) for k in sizes), "columns", MOST_BASIS_COLUMNS)
    orders = [as_integer(m, f"m of {name}") for m in options.get("m", [])]
    knots = sorted({*_numbers(name, "knots", options.get("knots", []))})
    if len(orders) > 2 or not all(1 <= m <= 5 for m in orders) or (orders and count > 1):
        raise unreadable(
            f"m is for s(...), and one or two orders from 1 to 5, unlike that of {name}"
        )
    if "knots" in options and (len(knots) < 2 or variables > 1):
        raise unreadable(
            f"knots are for a smooth of one variable, and at least two, unlike those of {name}"
        )
    return [
        {
            "kind": kind,
            "size": None if size == -1 else max(size, 1),
            "order": orders or None,
            "knots": knots or None,
        }
        for kind, size in zip(kinds, sizes, strict=True)
    ]


def _strengths(name: str, options: dict[str, list[Any]], count: int) -> list[float]:
    if options.get("fx", [False]) not in ([False], [True]):
        raise unreadable(f"fx of {name} must be TRUE or FALSE")
    given = [0] if options.get("fx") == [True] else options.get("sp", [-1])
    strengths = _numbers(name, "sp", _for_margins(name, "sp", given, count))
    if min(strengths) < 0 <= max(strengths):
        raise unreadable(f"sp of {name} must give all its strengths, or none")
    return strengths if strengths[0] >= 0 else []

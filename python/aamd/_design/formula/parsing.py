"""A formula as a design: its variables, its terms, and what else it names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from types import ModuleType
from typing import Any

from ..._input.arrays import as_floats
from ..._input.columns import is_numeric
from ..._input.frame import Frame, lacking, read_column
from ..._input.rows import check_pairing
from ..._runtime.warnings import warn_caller
from ..design import Design, Term
from ..loss import Traits
from ..variables import Variable
from .compiler import FreeName, compile_program
from .penalized import PenalizedParser, take_penalized
from .scope import ABSENT, from_caller, keep, look_up
from .syntax import (
    Token,
    arguments_of,
    closing,
    display_name,
    identity,
    outside_brackets,
    split_at,
    tokenize,
    translate,
    unreadable,
)
from .terms import Expansion, Product, operand_end

_MARKERS = {"offset": "offsets", "strata": "strata", "cluster": "clusters"}

_NOT_FITTED = {
    **dict.fromkeys(("frailty", "Error"), ". Try (1 | id), or for Cox cluster(id)"),
    **dict.fromkeys(("pspline", "nsk", "ti", "t2"), ". For splines, there are s, te, ns and bs"),
    "ridge": ". For a ridge on some terms, pass alpha and penalty_factor",
    "tt": ". Split the rows at the event times, and use Surv(start, stop, event)",
}


def _no_dot() -> list[int]:
    raise unreadable('"." cannot follow |')


def _add_stages(design: Design, endogenous: list[Term], instruments: list[Term]) -> None:
    """An exogenous term is its own instrument already."""
    exogenous = {frozenset(term.members) for term in design.terms}
    instruments = [term for term in instruments if frozenset(term.members) not in exogenous]
    trusted = exogenous | {frozenset(term.members) for term in instruments}
    if both := [term.name for term in endogenous if frozenset(term.members) in trusted]:
        raise unreadable(
            f"{both[0]} is endogenous, so it can be neither before the | nor an instrument"
        )
    if not endogenous or not instruments:
        raise unreadable(
            "d ~ z needs an endogenous term, and an instrument that is not before the |"
        )
    design.terms += endogenous + instruments
    design.endogenous, design.instruments = len(endogenous), len(instruments)


class Parser:
    """`table` is the user's, for its index; None if `frame` has only its columns, as on Dask."""

    def __init__(self, formula: str, frame: Frame, scope: Mapping[str, Any], table: Any) -> None:
        if not isinstance(formula, str):
            raise TypeError(f"formula must be a string such as 'y ~ x', not {formula!r}")
        self._formula, self._frame, self._scope, self._table = formula, frame, scope, table
        self.variables: list[Variable] = []
        self._places: dict[Any, int] = {}
        self._roles: dict[str, list[int]] = {}
        self._markers: dict[int, str] = {}
        self._multipliers: dict[int, int] = {}  # Of each i(f, x).
        self._busy: set[int] = set()  # The variables that are absorbed.
        self._alone: set[str] = set()  # The columns that the formula names as terms.
        self.responses: list[str] = []  # The names of those on the left, should there be several.
        tokens = tokenize(formula)
        tildes = outside_brackets(tokens, "~")
        bars = [place for place in outside_brackets(tokens, "|") if tildes and place > tildes[0]]
        self._stages: list[list[Token]] = []  # The endogenous terms, and the instruments.
        if len(tildes) == 2 and bars and bars[-1] < tildes[1]:
            start, middle = bars.pop(), tildes.pop()
            self._stages = [tokens[start + 1 : middle], tokens[middle + 1 :]]
            tokens = tokens[:start]
        if len(bars) > 1 or (bars and len(tildes) > 1) or not all(self._stages):
            raise unreadable(
                "only absorbed factors and instruments may follow |, as in y ~ x | firm | d ~ z"
            )
        if len(tildes) != 1 or tildes[0] == 0:
            raise ValueError(f"formula must have the form 'y ~ x + ...', not {formula!r}")
        end = bars[0] if bars else len(tokens)
        self._left, self._right = tokens[: tildes[0]], tokens[tildes[0] + 1 : end]
        self._right, self._penalized = take_penalized(self._right, scope)
        self._after_bar = tokens[end + 1 :] if bars else None

    def design(
        self,
        family: Traits,
        named: dict[str, list[str]],
        intercept: bool,
        absorb: list[tuple[str, ...]],
    ) -> Design:
        """`named` are the arguments that name columns, and `absorb` the columns of that one."""
        self._roles = {role: [*map(self.column, names)] for role, names in named.items()}
        self._roles["y"] = [self._response(family)]
        absorbed = self._absorbed(absorb)
        self._busy = {v for term in absorbed for v in term.members}
        stages = [*map(self._stage, self._stages)]
        self._busy |= {v for own in stages for term in own for v in term.members}
        penalized = self._parse_penalized()
        right = self._right or tokenize("1" * bool(self._penalized))
        expansion = Expansion(right, self._operand, self._unused)
        terms = [term for term in map(self._term, expansion.terms.values()) if term is not None]
        if len({frozenset(term.members) for term in terms}) < len(terms):
            raise unreadable("it has the same term twice, scaled by different numbers")
        if both := [t for t in terms for a in absorbed if {*t.members} == {*a.members}]:
            raise unreadable(
                f"{both[0].name} is both a term and absorbed, which leaves it no coefficient. What "
                "follows | are fixed effects, and instruments follow as | d ~ z. Take it off one "
                "side"
            )
        multipliers = {*self._multipliers.values()}
        terms.sort(key=lambda term: len({*term.members} - multipliers))
        has_constant = expansion.has_intercept and intercept
        design = Design(self.variables, terms, has_constant, True, self._formula, self._roles)
        if stages:
            _add_stages(design, *stages)
        design.absorb(absorbed)
        design.random_terms, design.smooths = penalized.random_terms, penalized.smooths
        return design

    def _stage(self, tokens: list[Token]) -> list[Term]:
        if self._table is None:
            raise TypeError("instruments need their rows in memory, not in Dask")
        if take_penalized(tokens, self._scope)[1] or any(
            token.text in _MARKERS and after.text == "(" for token, after in pairwise(tokens)
        ):
            raise unreadable(
                f"{self._text(tokens)} may hold only plain terms. Put the rest before the first |"
            )
        products = Expansion(tokens, self._operand, _no_dot).terms.values()
        return sorted(filter(None, map(self._term, products)), key=lambda term: len(term.members))

    def _parse_penalized(self) -> PenalizedParser:
        parser = PenalizedParser(self.variables, self._scope, self._plain_operand, self._is_factor)
        if not self._penalized:
            return parser
        if self._table is None:
            raise TypeError("random effects and smooths need their rows in memory, not in Dask")
        for tokens in self._penalized:
            parser.add(tokens)
        used = [v for own in parser.random_terms for _, members, _ in own.slopes for v in members]
        used += [v for own in parser.smooths for v in (*own.members, own.by) if v is not None]
        self._roles["penalized"] = sorted({*used})
        self._roles["groups"] = sorted({v for own in parser.random_terms for v in own.group})
        return parser

    def _plain_operand(self, tokens: list[Token]) -> int:
        if len(tokens) > 1 and tokens[0].text in (*_MARKERS, "i") and tokens[1].text == "(":
            raise unreadable(f"{self._text(tokens)} is no part of a random effect or a smooth")
        return self._operand(tokens)

    def _is_factor(self, place: int) -> bool:
        variable = self.variables[place]
        if variable.expression is None:
            return not is_numeric(self._frame[variable.name])
        return variable.name.partition("(")[0] in ("factor", "as.factor", "C", "interaction")

    def _absorbed(self, absorb: list[tuple[str, ...]]) -> list[Term]:
        """Also in fixest's spelling, where a^b is a:b."""
        products: list[Any] = [tuple(map(self.column, names)) for names in absorb]
        if self._after_bar is not None:
            if absorb:
                raise ValueError("give the absorbed factors in the formula or as absorb, not both")
            if not self._after_bar:
                raise unreadable("it has nothing to the right of |")
            tokens = list(self._after_bar)
            for place in outside_brackets(tokens, "^"):
                tokens[place] = tokens[place]._replace(text=":")
            products = list(Expansion(tokens, self._labels, _no_dot).terms.values())
        if any(isinstance(v, str) for members in products for v in members):
            raise unreadable("a number cannot be absorbed")
        return [Term(":".join(self.variables[v].name for v in p), p) for p in products]

    def _labels(self, tokens: list[Token]) -> int:
        if len(tokens) > 1 and (tokens[1].text == "[" or tokens[0].text in _MARKERS):
            advice = "Slopes that vary by level go before it, as in x:C(firm)"
            advice = advice if tokens[1].text == "[" else "Put it before the |"
            raise unreadable(f"{self._text(tokens)} cannot follow |. {advice}")
        return self._operand(tokens)

    def _text(self, tokens: list[Token]) -> str:
        if tokens[0].text == "{" and closing(tokens, 0) == len(tokens) - 1 and len(tokens) > 2:
            tokens = tokens[1:-1]
        return self._formula[tokens[0].start : tokens[-1].end]

    def _response(self, family: Traits) -> int:
        tokens = self._left
        if tokens[0].text == "Surv" and len(tokens) > 1 and not family.is_survival:
            raise ValueError(f'Surv(...) is for family="cox", not {family.name!r}')
        parts = split_at(tokens, "+")
        is_sum = len(parts) > 1 and all(
            part and part[0].kind != "number" and operand_end(part, 0) == len(part) - 1
            for part in parts
        )
        text = self._text(tokens)
        if is_sum and (family.is_binary or family.is_survival):
            call = (
                f"{'Surv' if family.is_survival else 'cbind'}({', '.join(map(self._text, parts))})"
            )
            raise unreadable(f"{text} could be columns or a sum. Write {call}, or I({text})")
        if tokens[0].text == "cbind" and len(tokens) > 3 and closing(tokens, 1) == len(tokens) - 1:
            parts = arguments_of(tokens)
        self.responses = [
            self._text(split_at(own, "=")[0]) for own in parts if own and own[0].text != "="
        ]
        return self.variable(text)

    def _operand(self, tokens: list[Token]) -> int:
        is_column = len(tokens) == 1 and tokens[0].kind == "name" and tokens[0].text in self._frame
        place = self.column(tokens[0].text) if is_column else self.variable(self._text(tokens))
        if len(tokens) == 1:
            self._alone.add(self.variables[place].name)
        elif tokens[0].text in _MARKERS and closing(tokens, 1) == len(tokens) - 1:
            self._markers[place] = _MARKERS[tokens[0].text]
        elif tokens[0].text == "i" and tokens[1].text == "(" and not callable(self._scope.get("i")):
            self._note_multiplier(place, arguments_of(tokens))
        return place

    def _note_multiplier(self, place: int, arguments: list[list[Token]]) -> None:
        """The x of i(f, x). As in fixest a boolean is a number there, so it is a variable apart."""
        named = {own[0].text: own[2:] for own in arguments if own[1:] and own[1].text == "="}
        rest = [own for own in arguments if not (own[1:] and own[1].text == "=")]
        if tokens := named.get("var") or (rest[1] if rest[1:] else None):
            own = self.variable(self._text(tokens))
            variable = replace(self.variables[own], is_boolean=False)
            variable.expression = variable.expression and dict(variable.expression)
            self._multipliers[place] = self._add(("multiplier", own), variable)

    def _term(self, product: Product) -> Term | None:
        """None for one that makes no columns."""
        members = tuple(v for v in product if isinstance(v, int))
        scale = math.prod(float(v) for v in product if isinstance(v, str))
        if not members:
            raise unreadable(f"the number {product[0]} is no term. Did you mean I(...)?")
        roles = [self._markers.get(v) for v in members]
        for v, role in zip(members, roles, strict=True):
            if role not in (None, "strata") and (len(members) > 1 or scale != 1):
                raise unreadable(f"{self.variables[v].name} cannot be part of an interaction")
            if role is not None and v not in self._roles.setdefault(role, []):
                if self._roles[role] and self._roles[role][0] not in self._markers:
                    raise ValueError(f"give the {role} in the formula or as an argument, not both")
                self._roles[role].append(v)
        if members == tuple(self._roles.get("y", ())):
            name = self.variables[members[0]].name
            warn_caller(f"the response {name} is dropped from the right, as in R", UserWarning)
            return None
        name = ":".join(self.variables[v].name for v in members)
        members += tuple(self._multipliers[v] for v in members if v in self._multipliers)
        return Term(name, members, scale) if None in roles else None

    def _unused(self) -> list[int]:
        """The columns that have no other use."""
        busy = self._busy.union(*self._roles.values())
        used = {name for v in (*busy, *self._markers) for name in self.variables[v].columns}
        for v, role in self._markers.items():
            variable = self.variables[v]
            if role != "strata" and (left_out := set(variable.columns) - self._alone):
                warn_caller(
                    f'"." leaves out {min(left_out)!r}, since {variable.name} uses it. R would '
                    "make it a predictor too. Add it or subtract it, to say which you mean",
                    UserWarning,
                )
        return [self.column(name) for name in self._frame.features if name not in used]

    def column(self, name: str) -> int:
        if name not in self._frame:
            raise lacking([name], self._frame.names)
        return self._add(name, Variable(name))

    def _add(self, key: Any, variable: Variable) -> int:
        if key not in self._places:
            self._places[key] = len(self.variables)
            self.variables.append(variable)
        return self._places[key]

    def variable(self, text: str) -> int:
        tokens = tokenize(text)
        if len(tokens) == 1 and (tokens[0].kind == "quoted" or text in self._frame):
            return self.column(text[1:-1] if tokens[0].kind == "quoted" else text)
        roots = {token.text.partition(".")[0] for token in tokens if token.kind == "name"}
        modules = {root for root in roots if isinstance(self._scope.get(root), ModuleType)}
        source = translate(text, self._frame, {"np", "pd", "contr", *modules})
        if (program := compile_program(source.as_in_r)) is None:
            if "yield" in roots:
                raise lacking(["yield"], self._frame.names)
            raise unreadable(f"{text} is not valid")
        expression: dict[str, Any] = {"text": text, "columns": list(source.columns)}
        expression |= {"values": {}, "modules": {}, "pandas": {}}
        for name in sorted(program.names):
            value = from_caller(name, self._scope)
            if self._adopt(name, value):
                return self.variable(text)
            if value is not ABSENT:
                keep(name, value, expression)
            self._check_defined(name, expression, is_alone=len(tokens) == 1)
        if absent := [name for name in source.columns if name not in self._frame]:
            raise lacking(absent, self._frame.names)
        return self._add(identity(source), Variable(display_name(text, source), expression))

    def _check_defined(self, name: FreeName, expression: dict[str, Any], is_alone: bool) -> None:
        value = look_up(name.text, name.is_called, expression)
        if name.is_called and value is ABSENT:
            spelled = name.text.replace("as_", "as.", 1) if name.text[:3] == "as_" else name.text
            reason = _NOT_FITTED.get(spelled.partition(".")[0], "")
            raise ValueError(
                f"the formula calls {spelled}, which is neither built in nor defined{reason}"
            )
        if value is ABSENT or is_alone:
            raise lacking([name.text], self._frame.names)

    def _adopt(self, name: FreeName, value: Any) -> bool:
        """An array of the caller's with an entry for each row is a column, which is not kept."""
        is_array = isinstance(value, list | tuple) or hasattr(value, "shape")
        if self._table is None or name.is_called or not is_array:
            return False
        shape = (len(value),) if isinstance(value, list | tuple) else tuple(value.shape)
        if shape[:1] != (len(self._frame),) or not (name.is_operand or len(shape) > 1):
            return False
        if Frame.of(value) is not None:
            raise ValueError(
                f"the formula uses the table {name.text}. Pass it as the data, and name its columns"
            )
        check_pairing({"data": self._table, name.text: value})
        read = as_floats if len(shape) > 1 else read_column
        self._frame.guests[name.text] = read(value, name.text)
        return True

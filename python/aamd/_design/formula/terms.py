"""The right of a formula as terms. formulaic parses its operators, which are expanded here, so
that each step can be checked against the limit before it is taken."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache
from itertools import combinations, product
from typing import Any, TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.algos import tokens_to_ast
from formulaic.parser.types import ASTNode
from formulaic.parser.types import Token as Symbol

from ..limits import MOST_TERMS, check_limit
from .syntax import Token, closing, unreadable

# Each variable is its place, and a number that scales the term is its text. The order of the terms,
# and of the variables in each, is that of their first mention.
Product: TypeAlias = tuple[int | str, ...]
Terms: TypeAlias = dict[frozenset[int | str], Product]

_OPERATORS = {"+", "-", "*", "/", ":", "**", "^", "%in%"}


class _Operators(DefaultOperatorResolver):  # type: ignore[misc]
    @property
    def operators(self) -> list[Any]:
        """As in R, %in% binds tighter than * and looser than :."""
        operators: list[Any] = super().operators
        for operator in operators:
            operator.precedence += 50 * (operator.symbol == "in")
        return operators


_resolver = cache(_Operators)


def operand_end(tokens: list[Token], place: int) -> int:
    """The last place of a name with all its calls, indexes and attributes, or of {code}."""
    if tokens[place].text == "{":
        return closing(tokens, place)
    while place + 1 < len(tokens):
        after = tokens[place + 1]
        if after.text in ("(", "[") and tokens[place].kind != "number":
            place = closing(tokens, place + 1)
        elif after.kind == "name" and after.text[0] == "." and after.start == tokens[place].end:
            place += 1
        else:
            break
    return place


def _collect(products: Iterable[Product]) -> Terms:
    terms: Terms = {}
    for members in products:
        terms.setdefault(frozenset(members), tuple(dict.fromkeys(members)))
    return terms


def _check(count: float) -> None:
    check_limit("the formula", count, "terms", MOST_TERMS)


class Expansion:
    """`variable` numbers the tokens of an operand, and `others` gives the variables of "."."""

    def __init__(
        self,
        tokens: list[Token],
        variable: Callable[[list[Token]], int],
        others: Callable[[], list[int]],
    ) -> None:
        self.has_intercept = True
        self._others = others
        names = tokens[::2]
        is_sum = len(tokens) % 2 and all(token.text == "+" for token in tokens[1::2])
        if [token.text for token in tokens] == ["1"]:
            self.terms: Terms = {}
        elif is_sum and all(
            token.kind in ("name", "quoted") and token.text != "." for token in names
        ):
            # Such a formula may be very long, and needs no tree.
            self.terms = _collect((variable([token]),) for token in names)
        else:
            self.terms = self._parse(tokens, variable)

    def _parse(self, tokens: list[Token], variable: Callable[[list[Token]], int]) -> Terms:
        symbols, place = [], 0
        while place < len(tokens):
            kind, text, _ = tokens[place]
            if text == "|":
                raise unreadable(
                    "| is no operator of terms. For random effects, add (1 | group); for fixed "
                    "ones, write y ~ x | group"
                )
            if kind == "symbol" and text not in {*_OPERATORS, *"(){"}:
                advice = ". Put arithmetic and comparisons inside I(...)" * (text not in "`'\"]}")
                raise unreadable(f"{text!r} is no operator of terms{advice}")
            if kind == "string":
                raise unreadable(f"{text} is text. Put a column's odd name in `backticks`")
            if text in _OPERATORS or text in "()":
                symbols.append(
                    Symbol(text.strip("%"), kind="context" if text in "()" else "operator")
                )
            elif kind == "number" or text == ".":
                symbols.append(Symbol(text.removesuffix("L"), kind="value"))
            else:
                end = operand_end(tokens, place)
                symbols.append(Symbol(str(variable(tokens[place : end + 1])), kind="name"))
                place = end
            place += 1
        try:
            tree = tokens_to_ast(symbols, _resolver())
            if tree is None:
                raise unreadable("it has nothing to the right of ~")
            terms = self._expand(tree, 1)
        except FormulaicError:
            raise unreadable("its operators, brackets and terms do not match up") from None
        except RecursionError:
            raise unreadable("it is nested too deeply") from None
        terms.pop(frozenset(), None)
        return terms

    def _count(self, node: Any) -> int:
        """How many terms a chain of * over distinct variables makes. Others are counted later."""
        leaves = set()
        while isinstance(node, ASTNode) and len(node.args) == 2 and node.operator.symbol == "*":
            node, right = node.args
            leaves |= set() if isinstance(right, ASTNode) else {right.token}
        leaves |= set() if isinstance(node, ASTNode) else {node.token}
        return int(2 ** len(leaves) - 1)

    def _expand(self, node: Any, sign: int) -> Terms:
        """`sign` is 1 where a term is added, and -1 where it is removed. As in R, a 0 or a 1 says
        whether there is an intercept, even from inside a product."""
        if not isinstance(node, ASTNode):
            return self._leaf(node, sign)
        symbol = node.operator.symbol
        if symbol in "+-":
            return self._sum(node, sign)
        if symbol in ("**", "^"):
            return self._power(self._expand(node.args[0], sign), node.args[1])
        _check(self._count(node))
        left, right = (list(self._expand(side, sign).values()) for side in node.args)
        if symbol in ("/", "in"):
            outer, inner = (left, right) if symbol == "/" else (right, left)
            nested = [(*(v for term in outer for v in term), *term) for term in inner]
            return _collect(outer + nested if symbol == "/" else nested)
        _check(len(left) * len(right))
        crossed = [a + b for a, b in product(left, right)]
        return _collect(crossed if symbol == ":" else left + right + crossed)

    def _leaf(self, symbol: Any, sign: int) -> Terms:
        if symbol.kind is Symbol.Kind.NAME:
            return _collect([(int(symbol.token),)])
        if symbol.token == ".":
            return _collect((v,) for v in self._others())
        if float(symbol.token) not in (0, 1):
            return _collect([(symbol.token,)])
        is_one = float(symbol.token) == 1
        self.has_intercept = is_one == (sign > 0)
        return _collect([()] * is_one)

    def _sum(self, node: Any, sign: int) -> Terms:
        """In a loop, since a sum may have thousands of parts."""
        parts, crossed = [], 0
        while isinstance(node, ASTNode) and node.operator.symbol in "+-":
            parts.append((node.operator.symbol == "+", node.args[-1]))
            node = node.args[0] if len(node.args) == 2 else None
        terms: Terms = {}
        for adds, part in reversed(parts + [(True, node)] * (node is not None)):
            found = self._expand(part, sign if adds else -sign)
            for key, members in found.items():
                terms.setdefault(key, members) if adds else terms.pop(key, None)
            crossed += sum(len(members) > 1 for members in found.values()) * adds
            _check(crossed)
        return terms

    def _power(self, terms: Terms, exponent: Any) -> Terms:
        is_value = not isinstance(exponent, ASTNode) and exponent.kind is Symbol.Kind.VALUE
        if not (is_value and exponent.token.isdecimal() and int(exponent.token) > 0):
            raise unreadable("the power of some terms must be a whole number. Did you mean I(...)?")
        sizes = range(1, min(int(exponent.token), len(terms)) + 1)
        _check(sum(math.comb(len(terms), size) for size in sizes[:64]))
        return _collect(sum(c, ()) for size in sizes for c in combinations(terms.values(), size))

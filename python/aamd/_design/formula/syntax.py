"""The text of one variable as a Python syntax tree, with R's spellings translated."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

# The package in front of an R function, as in splines::ns, counts as space.
_TOKEN = re.compile(
    r"""(?P<string>[rbRB]?(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))
    |(?P<quoted>`[^`]*`)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
    |(?P<space>\s+|(?:base|stats|splines|survival|MASS)::)
    |(?P<name>[\w.]+)
    |(?P<symbol>%in%|%%|%/%|\*\*|//|&&|\|\||[!=<>]=|.)""",
    re.VERBOSE | re.DOTALL,
)
BRACKETS = {"(": ")", "[": "]", "{": "}"}

# R's %...% bind tighter than a product. Each becomes "@ marker @", which the compiler looks for.
INFIXES = {"_infix_in": "In", "_infix_mod": "Mod", "_infix_floor": "FloorDiv"}
_EITHER = {
    "%in%": "@ _infix_in @",
    "%%": "@ _infix_mod @",
    "%/%": "@ _infix_floor @",
    "!": "not",
    "&&": "and",
    "||": "or",
}
# These have R's precedence: a power binds tighter than a sign, and logic looser than a comparison.
_AS_IN_R = _EITHER | {"^": "**", "&": "and", "|": "or"}
_OPERATOR_WORDS = ("and", "or", "not", "in", "is", "if", "else", "for", "lambda")
_R_ONLY = re.compile(r"(as|is)\.[a-z]+")


class Token(NamedTuple):
    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def unreadable(reason: str) -> ValueError:
    return ValueError(f"the formula cannot be read: {reason}")


def tokenize(text: str) -> list[Token]:
    found = _TOKEN.finditer(text)
    return [Token(m.lastgroup or "", m[0], m.start()) for m in found if m.lastgroup != "space"]


def closing(tokens: list[Token], place: int) -> int:
    """The place of the bracket that closes the one at `place`."""
    expected = []
    for end in range(place, len(tokens)):
        text = tokens[end].text
        if text in BRACKETS:
            expected.append(BRACKETS[text])
        elif text in BRACKETS.values() and expected.pop() != text:
            break
        if not expected:
            return end
    raise unreadable(f"a {tokens[place].text!r} is not closed")


def outside_brackets(tokens: list[Token], text: str) -> list[int]:
    places, place = [], 0
    while place < len(tokens):
        if tokens[place].text in BRACKETS:
            place = closing(tokens, place)
        elif tokens[place].text == text:
            places.append(place)
        place += 1
    return places


def split_at(tokens: list[Token], text: str) -> list[list[Token]]:
    cuts = [-1, *outside_brackets(tokens, text), len(tokens)]
    return [tokens[a + 1 : b] for a, b in pairwise(cuts)]


def arguments_of(call: list[Token]) -> list[list[Token]]:
    return split_at(call[2:-1], ",")


@dataclass(frozen=True)
class Source:
    """Python code in which the k-th of `columns` is called _column_k."""

    columns: tuple[str, ...]
    as_in_python: str
    as_in_r: str


def _column_prefix(text: str, is_called: bool, columns: Container[str]) -> str | None:
    """The longest start of a dotted name that is a column. What is called is never one."""
    parts = text.split(".")
    starts = (".".join(parts[:count]) for count in range(len(parts) - is_called, 0, -1))
    return next((start for start in starts if start in columns), None)


def translate(text: str, columns: Container[str], modules: Container[str]) -> Source:
    """A name that is also Python's keyword is a column, unless the text then makes no sense."""
    source = _translate(text, columns, modules, keywords=False)
    if any(map(keyword.iskeyword, source.columns)) and parse(source.as_in_r) is None:
        source = _translate(text, columns, modules, keywords=True)
    if parse(source.as_in_r) is None:
        raise unreadable(f"{text} is not valid{_advice(source.as_in_r)}")
    return source


def _advice(code: str) -> str:
    if " $ " in code:
        return ". Name the column alone, without its table"
    if re.search(r"[(\[,] ,", code):
        return ". An argument or an index is empty"
    try:
        ast.parse(code.strip(), mode="eval")
    except SyntaxError as error:
        return f" ({error.msg})" * ("positional" in error.msg)
    except (ValueError, RecursionError, MemoryError):
        pass
    return ""


def _translate(
    text: str, columns: Container[str], modules: Container[str], keywords: bool
) -> Source:
    tokens = tokenize(text)
    used: dict[str, int] = {}
    words: list[str] = []
    opened: list[str] = []
    texts = [token.text for token in tokens] + [""] * 4

    def column(name: str) -> str:
        return f"_column_{used.setdefault(name, len(used))}"

    place = 0
    while place < len(tokens):
        kind, word, start = tokens[place]
        after = texts[place + 1]
        if kind == "quoted" and after != "=":
            word = column(word[1:-1])
        elif (
            word == "Q" and after == "(" and texts[place + 3] == ")" and _is_text(tokens, place + 2)
        ):
            word, place = column(ast.literal_eval(texts[place + 2])), place + 3
        elif kind == "number" and after == ":" and opened[-1:] in ([], ["("]):
            word, place = _range(words, texts, place)
        elif kind == "number":
            word = word.removesuffix("L")
        elif kind == "name" and after == "=":
            word = word.replace(".", "_") + "_" * keyword.iskeyword(word)
        elif kind == "name" and after == "(" and _R_ONLY.fullmatch(word):
            word = word.replace(".", "_")
        elif kind == "name" and not (word[0] == "." and _ends_value(tokens, place, start)):
            is_other = keywords and word in _OPERATOR_WORDS
            is_other |= after == "(" and word.partition(".")[0] in modules
            if not is_other and (name := _column_prefix(word, after == "(", columns)):
                word = column(name) + word[len(name) :]
        elif word in BRACKETS:
            opened.append(word)
        elif word in BRACKETS.values():
            opened[-1:] = []
        words.append(word)
        place += 1
    spellings = (" ".join(table.get(word, word) for word in words) for table in (_EITHER, _AS_IN_R))
    return Source(tuple(used), *spellings)


def _is_text(tokens: list[Token], place: int) -> bool:
    return tokens[place].kind == "string" and tokens[place].text[0] in "'\""


def _ends_value(tokens: list[Token], place: int, start: int) -> bool:
    """Whether a value ends right before this place, so that a dot there starts an attribute."""
    last = tokens[place - 1]
    return place > 0 and last.end == start and (last.kind != "symbol" or last.text in ")]}")


def _range(words: list[str], texts: list[str], place: int) -> tuple[str, int]:
    """R's 1:3 and -2:-1, and the place of their last token."""
    first = texts[place].removesuffix("L")
    if words[-1:] == ["-"] and words[-2:-1] in (["("], [","], ["="], ["%in%"]):
        first = words.pop() + first
    end = place + 2 + (texts[place + 2] == "-")
    return f"seq({first}, {''.join(texts[place + 2 : end + 1]).removesuffix('L')})", end


def parse(code: str) -> ast.Expression | None:
    try:
        return ast.parse(code.strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def display_name(text: str, source: Source) -> str:
    """Spaced as Python prints it, which is formulaic's name, unless that changes its meaning."""
    quoted: dict[str, str] = {}

    def unquoted(token: Token) -> str:
        if token.kind != "quoted":
            return token.text
        name = token.text[1:-1]
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        return quoted.setdefault(token.text, f"_quoted_{len(quoted)}_")

    if (tree := parse(" ".join(map(unquoted, tokenize(text))))) is not None:
        name = ast.unparse(tree)
        for original, stand_in in quoted.items():
            name = name.replace(stand_in, original)
        if source.as_in_python == source.as_in_r and text.isascii():
            return name
        try:
            if identity(translate(name, source.columns, ())) == identity(source):
                return name
        except ValueError:
            pass
    return " ".join(text.split())


def identity(source: Source) -> tuple[str, tuple[str, ...]]:
    """Equal for two spellings of one expression."""
    return ast.dump(ast.parse(source.as_in_r.strip(), mode="eval")), source.columns

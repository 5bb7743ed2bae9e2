"""Rewrites an expression so that its operators, calls and names all go through an `Evaluation`."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache, reduce
from types import CodeType
from typing import Any, NamedTuple

from .syntax import INFIXES, parse


class FreeName(NamedTuple):
    """A name that is no column, with any attributes that follow it."""

    text: str
    is_called: bool
    is_operand: bool  # As opposed to an option, or to something that is indexed.


@dataclass(frozen=True)
class Program:
    code: CodeType
    names: frozenset[FreeName]
    calls: tuple[str, ...]  # In the order in which they end, which numbers their states.
    # The calls whose first argument may have fractions, even if its columns are whole.
    fractional: frozenset[int]
    repeated: frozenset[int]  # The calls inside a lambda or a comprehension.


def _dotted(node: ast.AST) -> tuple[ast.AST, list[str]]:
    """What a chain of attributes starts from, and their names."""
    names: list[str] = []
    while isinstance(node, ast.Attribute):
        names.insert(0, node.attr)
        node = node.value
    return node, names


def _run(method: str, *arguments: Any, keywords: Any = ()) -> ast.Call:
    nodes = [x if isinstance(x, ast.AST) else ast.Constant(x) for x in arguments]
    function = ast.Attribute(ast.Name("_run", ast.Load()), method, ast.Load())
    return ast.Call(function, nodes, list(keywords))  # type: ignore[arg-type]


def _is_fractional(node: ast.AST) -> bool:
    return any(
        isinstance(part, ast.Call | ast.Div) or isinstance(getattr(part, "value", 0), float)
        for part in ast.walk(node)
    )


class _Rewriter(ast.NodeTransformer):
    def __init__(self, tree: ast.Expression) -> None:
        nodes = list(ast.walk(tree))
        self.calls = sorted((n for n in nodes if isinstance(n, ast.Call)), key=_end)
        self.names: set[FreeName] = set()
        self._bound = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self._options = {n.value for n in nodes if isinstance(n, ast.keyword | ast.Subscript)}
        self._in_lambda = False

    def _free(self, node: ast.AST, is_called: bool) -> ast.AST | None:
        root, attributes = _dotted(node)
        if not isinstance(root, ast.Name) or root.id in self._bound:
            return None
        if re.fullmatch(r"_column_\d+", root.id):
            return None
        text = ".".join([root.id, *attributes])
        self.names.add(FreeName(text, is_called, node not in self._options))
        return _run("name", text, is_called)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._free(node, False) or node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        root, attributes = _dotted(node)
        return self._free(node, False) or _run("attribute", self.visit(root), tuple(attributes))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        place, (root, attributes) = self.calls.index(node), _dotted(node.func)
        rest = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        if (function := self._free(node.func, True)) or not attributes:
            return _run("call", place, function or self.visit(root), *rest, keywords=keywords)
        return _run("method", place, self.visit(root), tuple(attributes), *rest, keywords=keywords)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        outer, self._in_lambda = self._in_lambda, True
        self.generic_visit(node)
        self._in_lambda = outer
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        inner = node.left
        if isinstance(inner, ast.BinOp) and getattr(inner.right, "id", "") in INFIXES:
            return self._infix(INFIXES[inner.right.id], inner.left, node.right, inner.col_offset)  # type: ignore[attr-defined]
        return _run("binary", type(node.op).__name__, self.visit(inner), self.visit(node.right))

    def _infix(self, name: str, left: ast.expr, right: ast.expr, start: int) -> ast.AST:
        """a * b %in% c is a * (b %in% c). Brackets would have come before the product's start."""
        is_product = isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div)
        if isinstance(left, ast.BinOp) and is_product and left.col_offset == start:
            tight = _run("binary", name, self.visit(left.right), self.visit(right))
            return _run("binary", type(left.op).__name__, self.visit(left.left), tight)
        return _run("binary", name, self.visit(left), self.visit(right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return _run("unary", type(node.op).__name__, self.visit(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if self._in_lambda:  # There it may guard what follows it.
            return self.generic_visit(node)
        name = type(node.op).__name__
        values: list[ast.AST] = [self.visit(value) for value in node.values]
        return reduce(lambda a, b: _run("binary", name, a, b), values)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = (
            _run("binary", type(op).__name__, *sides[k : k + 2]) for k, op in enumerate(node.ops)
        )
        return reduce(lambda a, b: _run("binary", "And", a, b), tests)


def _end(node: ast.Call) -> int:
    return node.end_col_offset or 0


@lru_cache(maxsize=256)
def compile_program(code: str) -> Program | None:
    if (tree := parse(code)) is None:
        return None
    rewriter = _Rewriter(tree)
    calls = tuple(map(ast.unparse, rewriter.calls))
    fractional = {k for k, c in enumerate(rewriter.calls) if c.args and _is_fractional(c.args[0])}
    loops = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
    inner = {part for node in ast.walk(tree) if isinstance(node, loops) for part in ast.walk(node)}
    repeated = {k for k, call in enumerate(rewriter.calls) if call in inner}
    try:
        compiled = compile(ast.fix_missing_locations(rewriter.visit(tree)), "formula", "eval")
    except (SyntaxError, RecursionError):
        return None
    return Program(
        compiled, frozenset(rewriter.names), calls, frozenset(fractional), frozenset(repeated)
    )

"""Opens the design that a result keeps, whichever version stored it."""

from __future__ import annotations

import importlib
import re
from typing import Any

from .._design.design import Design
from .._design.variables import Variable
from .._input.columns import plain_level
from .._input.frame import Frame


def stored_design(state: dict[str, Any] | None) -> Design | None:
    if state is None:
        return None
    if "variables" in state:
        return Design.of_state(state)
    return _formula_of_format_2(state) if "formula" in state else _table_of_format_2(state)


def _table_of_format_2(state: dict[str, Any]) -> Design:
    """It has each column's levels, and whether the first of them was dropped."""
    levels, dropped = state["levels"], state["dropped"]
    of_factors = [lost for lost, own in zip(dropped, levels, strict=True) if own is not None]
    design = Design.of_table(state["columns"], any(of_factors[:1]), any(of_factors))
    for variable, own in zip(design.variables, levels, strict=True):
        variable.levels = own
    design.name_columns({})
    return design


def _formula_of_format_2(state: dict[str, Any]) -> Design:
    """It has the text, and what formulaic learnt, under the text of each call and each factor."""
    from .._design.formula.parsing import Parser

    named = {role: state[f"{role}_column"] for role in ("offset", "strata")}
    named = {role: name for role, name in named.items() if name is not None}
    scope = {k: importlib.import_module(m) for k, m in state["modules"].items()} | state["values"]
    # A column that was subtracted is in none of its lists, so any name that stands alone is one.
    alone = re.findall(r"-\s*(?:`([^`]*)`|([\w.]+)\b(?![.(]))", state["formula"])
    subtracted = [a or b for a, b in alone if a or not (b in scope or b[0].isdigit())]
    frame = Frame(None, [*state["used"], *state["available"], *named.values(), *subtracted], [])
    parser = Parser(state["formula"], frame, scope, None)
    design = parser.design("", named, state["intercept"], state["available"])
    design.full_rank, design.names = state["full_rank"], state["design"]["columns"]
    design.widths = state["widths"]
    for variable in design.variables:
        _, known = state["encodings"].get(variable.name, ("", {}))
        if "categories" in known:
            variable.levels = [plain_level(level) for level in known["categories"]]
        _restore_expression(variable, state)
    return design


def _restore_expression(variable: Variable, state: dict[str, Any]) -> None:
    from .._design.formula.compiler import compile_program
    from .._design.formula.evaluation import source_of

    if (expression := variable.expression) is None:
        return
    source = source_of(expression)

    def as_identifier(found: re.Match[str]) -> str:
        word = re.sub(r"\W", "_", source.columns[int(found[1])])
        return "_" * word[0].isdigit() + word

    def as_quoted(found: re.Match[str]) -> str:
        name = source.columns[int(found[1])]
        return f"Q({name!r})" if f"Q({name!r})" in variable.name else as_identifier(found)

    program = compile_program(source.as_in_python)
    states: dict[int, Any] = {}
    for place, call in enumerate(program.calls if program else ()):
        keys = (re.sub(r"_column_(\d+)", spell, call) for spell in (as_quoted, as_identifier))
        states[place] = next((state["transforms"][k] for k in keys if k in state["transforms"]), {})
    levels = {name: state["levels"][name] for name in source.columns if name in state["levels"]}
    expression |= {"format": 2, "values": state["values"], "pandas": {}}
    expression["learnt"] = {"columns": levels, "states": states}

"""Opens what a result keeps, whichever version stored it."""

from __future__ import annotations

import importlib
import math
import re
from typing import Any

import numpy as np

from .._design.design import Design, Term
from .._design.loss import Loss
from .._design.variables import Variable
from .._input.columns import plain_level
from .._input.frame import Frame
from .._runtime.extras import require
from .remarks import Doubt


def with_fields_of_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """Of a `GLMResult`. An earlier one keeps the distribution that its intervals had."""
    if "_test_dof" in state:
        return state
    dof, family = state.get("residual_dof") or 0, state.get("family")
    covariance = state.get("covariance")
    loss = None if family is None else Loss(family)
    by_student = loss and (
        not loss.traits.smooth or (state.get("_errors") == "model" and loss.traits.dispersion)
    )
    doubts = np.zeros(state["x"].size, dtype=np.uint8)
    if covariance is not None and not np.isnan(covariance).all():
        doubts[np.isnan(covariance.diagonal())] = Doubt.ALIASED
    doubts[: state["coef"].size].reshape(state["coef"].shape)[list(state.get("separating", ()))] = (
        Doubt.SEPARATING
    )
    test_dof = dof if by_student and dof > 0 else math.inf
    return state | {"_test_dof": test_dof, "_doubts": doubts} | stored_message(state, None)


def stored_message(state: dict[str, Any], names: list[str] | None) -> dict[str, Any]:
    """Before format 4 there was only the text, and a path's had the columns' numbers."""

    def named(numbers: re.Match[str]) -> str:
        return ", ".join(repr(names[int(j)]) if names else j for j in numbers[0].split(", "))

    message = re.sub(r"(?<= columns: )\d+(, \d+)*", named, state["message"])
    matters = re.search("Separating|absorbed effects together|no errors|limit", message)
    return {"message": message, "_remarks": (("stored", message, ()),) * bool(matters)}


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
    """It has the text, whose terms were formulaic's, and what formulaic learnt: under the text of
    each call, and of each variable."""
    from .._design.formula.parsing import Parser

    context = {"__formulaic_variables_available__": state["available"]}
    right = require("formulaic", "formula").Formula.from_spec(state["formula"], context=context).rhs
    named = {role: name for role in ("offset", "strata") if (name := state[f"{role}_column"])}
    scope = {k: importlib.import_module(m) for k, m in state["modules"].items()} | state["values"]
    parser = Parser(
        state["formula"], Frame(None, [*state["used"], *named.values()], []), scope, None
    )
    roles = {role: [parser.column(name)] for role, name in named.items()}
    terms, texts = [], {}
    for term in (term for term in right if term != "1"):
        members, scale = [], 1.0
        for factor in term.factors:
            if factor.eval_method.value == "literal":
                scale *= float(factor.expr) if state["full_rank"] else 1
                continue
            read = parser.column if factor.eval_method.value == "lookup" else parser.variable
            members.append(read(factor.expr))
            texts[members[-1]] = factor.expr
        marker, is_call, _ = str(term).partition("(")
        if is_call and marker in ("offset", "strata") and len(members) == 1:
            roles.setdefault("offsets" if marker == "offset" else marker, []).append(members[0])
        else:
            terms.append(Term(":".join(texts[j] for j in members), tuple(members), scale))
    has_constant = state["intercept"] and any(term == "1" for term in right)
    design = Design(
        parser.variables, terms, has_constant, state["full_rank"], state["formula"], roles
    )
    design.names, design.widths = state["design"]["columns"], state["widths"]
    for j, text in texts.items():
        variable, (kind, known) = design.variables[j], state["encodings"].get(text, ("", {}))
        if "categories" in known:
            variable.levels = [plain_level(level) for level in known["categories"]]
        elif kind == "categorical":  # hashed, whose levels count from 0.
            labels = re.findall(rf"{re.escape(text)}\[(\d+)\]", " ".join(design.names))
            variable.levels = list(range(1 + max(map(int, labels), default=0)))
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

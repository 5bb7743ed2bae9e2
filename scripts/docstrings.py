"""A Griffe extension that reads NumPy-style docstrings as Sphinx would."""

from typing import Any

import griffe


class AsInSphinx(griffe.Extension):
    def on_object(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring is None:
            return
        obj.docstring.value = obj.docstring.value.replace("::\n", ":\n")
        own = {parameter.name: parameter for parameter in getattr(obj, "parameters", ())}
        sections = (section for section in obj.docstring.parsed if section.kind == "parameters")
        # Griffe gives all the names on one line the type and the default of the first.
        for entry in (entry for section in sections for entry in section.value):
            parameter = own.get(entry.name.lstrip("*"))
            if any(entry.annotation is other.annotation for other in own.values()):
                entry.annotation = parameter and parameter.annotation
            entry.value = parameter.default if parameter and entry.name[0] != "*" else None

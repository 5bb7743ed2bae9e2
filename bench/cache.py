"""Results that are slow to find and stay true between runs, kept in a JSON file."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any


class Cache:
    """Without a file, it remembers for one run."""

    def __init__(self, file: str | None = None) -> None:
        self._file = Path(file) if file else None
        self._entries: dict[str, dict[str, Any]] = {}

    def section(self, name: str) -> dict[str, Any]:
        if self._file and self._file.exists():
            self._entries = json.loads(self._file.read_text())
        return self._entries.setdefault(name, {})

    def get(self, name: str, key: str, find: Callable[[], Any]) -> Any:
        """An entry of a section. A new one is saved at once, so a run can be cut and resumed."""
        if key not in self.section(name):
            value = find()
            self.section(name)[key] = value
            if self._file:
                self._file.write_text(json.dumps(self._entries, indent=1) + "\n")
        return self.section(name)[key]

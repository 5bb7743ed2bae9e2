"""The base of the mirror maps and penalties that are implemented in C++."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

from .._runtime.native import core
from .arrays import as_vector
from .reals import Floats

Native = TypeVar("Native", core.Mirror, core.Penalty)


class Compiled(Generic[Native]):
    """Pickles as its constructor's arguments, never as the extension's object."""

    def __init__(self, native: Native, *arguments: object) -> None:
        self._native: Native = native
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._arguments))})"

    def _is_built_in(self) -> bool:
        """A user's subclass may override methods, so it has to be called through Python."""
        return type(self).__module__.startswith("aamd.")

    def _point(self, value: Any, name: str) -> Floats:
        vector = as_vector(value, name)
        if vector.size == 0:
            raise ValueError(f"{name} is empty")
        self._check_size(vector.size)
        return vector

    def _check_size(self, size: int) -> None:
        self._native.check_size(size)

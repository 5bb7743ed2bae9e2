"""The options that every solver takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from threading import Event
from typing import Any

from .._input.reals import Floats, as_integer, as_number
from .._results.result import Iterate, Status
from .._runtime.threads import default_threads
from ..mirrors import _native_mirror

_METHODS = ("auto", "aamd", "aamd0")
_STATUSES = {status.value: status for status in Status}

# On a thread that signals do not reach: what ends its solves.
cancellation: ContextVar[Event | None] = ContextVar("cancellation", default=None)


def choice(value: Any, name: str, allowed: tuple[str, ...]) -> int:
    """The place of `value` in `allowed`, which is in the order of the core's enum."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return allowed.index(value)


class Settings:
    """The options in the form that the core reads. The core checks their ranges."""

    def __init__(
        self,
        *,
        method: str = "auto",
        mirror: object = None,
        tol: float | None = None,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callable[[Iterate], object] | None = None,
        history: bool = False,
        verbose: bool = False,
        n_threads: int | None = None,
        **unknown: object,
    ) -> None:
        if unknown:
            raise TypeError(f"unknown option {next(iter(unknown))!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}")
        self.method = choice(method, "method", _METHODS)
        self.mirror = None if mirror is None else _native_mirror(mirror)
        self.tol = None if tol is None else as_number(tol, "tol")
        self.max_iter = (
            100_000 if max_iter is None else min(as_integer(max_iter, "max_iter"), 2**62)
        )
        self.max_time = math.inf if max_time is None else as_number(max_time, "max_time")
        self.cancelled = cancellation.get()
        self.history = bool(history)
        self.verbose = bool(verbose)
        threads = default_threads() if n_threads is None else as_integer(n_threads, "n_threads")
        self.n_threads = max(0, min(threads, 64))  # No pass has more pieces than that.
        self.listeners: list[Callable[[Iterate], object]] = [] if callback is None else [callback]
        self.on_progress: Callable[[int, int], None] | None = None  # Of groups or resamples.

    @property
    def on_step(self) -> Callable[[Floats, float, int, float], bool] | None:
        return self._notify if self.listeners else None

    def _notify(self, x: Floats, fun: float, nit: int, residual: float) -> bool:
        try:
            for listener in self.listeners:
                listener(Iterate(x, fun, nit, residual))
        except StopIteration:
            return False
        return True


def result_fields(raw: dict[str, Any]) -> dict[str, Any]:
    """The core's answer as the fields of a Result."""
    raw["status"] = _STATUSES[raw["status"]]
    return raw

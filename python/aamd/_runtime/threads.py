"""How many threads a solve takes unless it is told."""

from __future__ import annotations

import os
from contextlib import suppress

from .native import core

_limit: int | None = None  # Set through threadpoolctl.


def _allowed() -> int:
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return min(int(requested), 1024)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cpus or 1


def default_threads() -> int:
    """threadpoolctl's limit, or OMP_NUM_THREADS, or the CPUs of this process."""
    return _limit or _allowed()


def _set_limit(threads: int) -> None:
    global _limit
    # threadpoolctl ends a limit by setting the count that it found.
    _limit = None if threads == _allowed() else max(threads, 1)


# It must know of the library before a limit is set, which may be before the first solve.
with suppress(ImportError):
    from threadpoolctl import LibController, register

    class _Controller(LibController):  # type: ignore[misc]
        user_api = internal_api = "aamd"
        filename_prefixes = (core.__name__.rpartition(".")[2],)
        check_symbols = (f"PyInit_{filename_prefixes[0]}",)

        def get_num_threads(self) -> int:
            return default_threads()

        def set_num_threads(self, num_threads: int) -> None:
            _set_limit(num_threads)

        def get_version(self) -> None:
            return None

    register(_Controller)

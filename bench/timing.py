"""Clocks and tables shared by the benchmarks."""

import math
import multiprocessing
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median
from typing import Any

from threadpoolctl import threadpool_limits

Call = Callable[[], Any]

_BURST_SECONDS = 0.05
_START_SECONDS = 5  # for another program to start and read its data


@dataclass(frozen=True)
class Timed:
    """The result of a call that ran in another program, by whose clocks it is judged."""

    value: Any
    seconds: float
    cpu_seconds: float


def settle() -> None:
    """Wait for BLAS and OpenMP workers to stop spinning, or they would slow the next solver."""
    for _ in range(50):
        start = time.process_time()
        time.sleep(0.01)
        if time.process_time() - start < 0.002:
            return


def measure(call: Call, threads: int | None = None) -> tuple[float, Any]:
    """Wall seconds and the result, with BLAS and OpenMP held to `threads` if that is given.

    A short call is repeated, because the first one after a pause finds cold caches.
    """
    with threadpool_limits(threads):
        settle()
        times: list[float] = []
        while sum(times) < _BURST_SECONDS:
            start = time.perf_counter()
            result = call()
            if isinstance(result, Timed):
                return result.seconds, result.value
            times.append(time.perf_counter() - start)
    return median(times), result


def best_of_burst(call: Call) -> Timed:
    """Times a call as those in other programs are: the best of five, or of a second's worth."""
    clocks: list[tuple[float, float]] = []
    while len(clocks) < 5 and sum(wall for wall, _ in clocks) < 1:
        start = time.perf_counter(), time.process_time()
        value = call()
        clocks.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    return Timed(value, *min(clocks))


def interleaved(entries: Sequence[tuple[Call, int | None]], repeats: int) -> list[float]:
    """Median seconds of each (call, threads). They take turns, so drift touches all alike."""
    rounds = [[measure(call, threads)[0] for call, threads in entries] for _ in range(repeats)]
    return [median(times) for times in zip(*rounds, strict=True)]


def trial(call: Call, score: Callable[[Any], float], limit: float) -> tuple[float, float] | None:
    """CPU seconds on one thread and the result's score, or None if `limit` seconds are too few.

    Compiled solvers cannot be interrupted, so the call runs in a child that a timer ends. Forking
    keeps the parent's imports and JIT code; GNU OpenMP survives it only on one thread.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run() -> None:
        import resource  # not on Windows, where the rest of this module works

        # A program that the call starts inherits these limits, but not the timer.
        resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(limit) + _START_SECONDS, -1))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        times: list[float] = []
        while sum(times) < _BURST_SECONDS and len(times) < 3:
            # The allowance covers the page faults of a new child.
            signal.setitimer(signal.ITIMER_PROF, limit + 0.03)
            start = time.thread_time()
            try:
                result = call()
            except TimeoutError:
                signal.raise_signal(signal.SIGPROF)
            if isinstance(result, Timed):
                times, result = [result.cpu_seconds], result.value
                break
            times.append(time.thread_time() - start)
        signal.setitimer(signal.ITIMER_PROF, 0)
        sender.send((min(times), score(result)))

    with threadpool_limits(1), receiver, sender:
        child = context.Process(target=run)
        child.start()
        child.join()
        if child.exitcode == -signal.SIGPROF:
            return None
        if child.exitcode != 0:
            raise ChildProcessError(f"the solver ended with exit code {child.exitcode}")
        seconds, value = receiver.recv()
    return seconds, value


def milliseconds(seconds: float) -> str:
    ms = 1e3 * seconds
    return f"{ms:,.0f}" if ms >= 100 else f"{ms:.3g}"


def summary_rows(
    group: str, ratios: Sequence[float], width: int, place: int = -1
) -> list[list[str]]:
    """The mean and the worst of several ratios, in that column of a table."""
    if len(ratios) < 2:
        return []
    mean = geometric_mean(ratios) if min(ratios) > 0 else 0
    rows = [[f"**{group}**", label, *[""] * (width - 2)] for label in ("geometric mean", "minimum")]
    for row, value in zip(rows, (mean, min(ratios)), strict=True):
        row[place] = f"**{value:.2f}**"
    return rows


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a Markdown table that is also aligned as plain text."""
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("| " + " | ".join(cells) + " |")

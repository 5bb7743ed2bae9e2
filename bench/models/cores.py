"""A projection of the gain from 16 cores, on a machine that need not have them.

A fit runs on one thread, and each task of each parallel job is timed. The tasks are then dealt, in
their order, to the core that is free first. All else counts as serial, Python included. Memory
bandwidth is not modelled, so the same projection for two cores stands beside their real gain.
"""

import argparse
import heapq
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import aamd
from aamd._runtime.native import core
from bench import timing
from bench.models import dense, path_workloads, survival, tables, workloads

Fit = Callable[..., Any]  # takes n_threads

CORES = 16
HANDOVER = 5e-6  # Seconds to start a job on threads that are awake, and to collect it.


def _single(w: workloads.Workload) -> Fit:
    return partial(aamd.solve_glm, w.X, w.y, w.family, alpha=w.alpha)


def _path(name: str) -> Fit:
    p = path_workloads.GROUPS["paths"][name]()
    return partial(aamd.glm_path, p.model.X, p.model.y, p.model.family, alphas=p.alphas)


def _with_errors(X: Any, y: Any, family: str) -> Fit:
    return partial(aamd.solve_glm, X, y, family, covariance="model")


FITS: dict[str, Callable[[], Fit]] = {
    "tall": lambda: _single(workloads.WORKLOADS["tall"]()),
    "ridge-100": lambda: _single(dense.workload("ridge-100")),
    "logistic-1000": lambda: _single(dense.workload("logistic-1000")),
    "logistic-1000-errors": lambda: _with_errors(
        *dense.drawn(40_000, 1000, "logistic"), "logistic"
    ),
    "multinomial-784": lambda: _single(dense.workload("multinomial-784-correlated")),
    "zipf-l2": lambda: _single(workloads.WORKLOADS["zipf-l2"]()),
    "flights-errors": lambda: _with_errors(*tables.flights("binomial"), "logistic"),
    "cox-ties-errors": lambda: _with_errors(*survival.drawn(200_000, 50, 2000), "cox"),
    "adult-path": lambda: _path("adult-path"),
    "wide-lasso-path": lambda: _path("wide-lasso-path"),
}


def _span(tasks: list[float], cores: int) -> float:
    free = [0.0] * cores
    for seconds in tasks:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free) + HANDOVER


def project(fit: Fit) -> list[float]:
    """The share that is serial, and the gains on 2 and on `CORES` cores."""
    ends: list[float] = []
    start = time.perf_counter()
    jobs = core.timed_jobs(lambda: (fit(n_threads=1), ends.append(time.perf_counter())))
    whole = ends[0] - start
    serial = whole - sum(map(sum, jobs))
    spans = (serial + sum(_span(tasks, cores) for tasks in jobs) for cores in (2, CORES))
    return [serial / whole, *(whole / span for span in spans)]


def _measure(name: str, repeats: int) -> list[float]:
    fit = FITS[name]()
    fit()
    one, two = timing.interleaved([(partial(fit, n_threads=k), 1) for k in (1, 2)], repeats)
    serial, *gains = map(median, zip(*(project(fit) for _ in range(repeats)), strict=True))
    return [one, serial, one / two, *gains]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(FITS)}; default: all")
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    options = parser.parse_args()
    found = {name: _measure(name, options.repeats) for name in options.names or FITS}
    rows = [
        [name, timing.milliseconds(one), f"{serial:.1%}", *(f"{gain:.2f}" for gain in gains)]
        for name, (one, serial, *gains) in found.items()
    ]
    columns = list(zip(*found.values(), strict=True))[2:]
    for title, summary in ("geometric mean", geometric_mean), ("minimum", min):
        rows.append([f"**{title}**", "", "", *(f"**{summary(gains):.2f}**" for gains in columns)])
    header = ["Fit", "One thread, ms", "Serial", "Real gain on 2", "Projected on 2"]
    timing.print_table([*header, f"Projected on {CORES}"], rows)


if __name__ == "__main__":
    main()

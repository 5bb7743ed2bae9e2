"""How time and memory grow with the rows of the tall workload. The memory figure needs Linux."""

import argparse
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from bench import datasets, timing
from bench.models import peers
from bench.models.workloads import Workload


def _tall(n: int) -> Workload:
    return Workload("tall", *datasets.tall(n), "logistic", 1 / n, 0.0, optimum=np.nan)


def _fit(solver: str, w: Workload) -> peers.Fit:
    return peers.fit_aamd(w) if solver == "aamd" else peers.PEERS[solver](w, 1e-6)


def _peak_resident_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _extra_memory(solver: str, n: int) -> float:
    """The growth in peak resident memory during one fit, as a share of the matrix."""
    w = _tall(n)
    _fit(solver, peers.miniature(w))  # imports are not working memory
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak from building the data
    before = _peak_resident_bytes()
    _fit(solver, w)
    return float((_peak_resident_bytes() - before) / w.X.nbytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000, help="rows of the larger problem")
    parser.add_argument("--repeats", type=int, default=5, help="timed rounds (default: 5)")
    parser.add_argument("--solver", default="aamd", choices=["aamd", *peers.PEERS])
    options = parser.parse_args()
    sizes = options.rows // 10, options.rows

    # A fresh process has no freed memory that the solver could reuse unseen.
    memory = "needs Linux"
    if Path("/proc/self/clear_refs").exists():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            memory = f"{pool.submit(_extra_memory, options.solver, options.rows).result():.1%}"

    calls = [partial(_fit, options.solver, _tall(n)) for n in sizes]
    calls[0]()
    small, large = timing.interleaved([(call, None) for call in calls], options.repeats)
    rows = [
        [f"ms at {sizes[0]:,} rows", timing.milliseconds(small)],
        [f"ms at {sizes[1]:,} rows", timing.milliseconds(large)],
        ["Growth in time", f"{large / small:.1f}x"],
        [f"Peak extra memory at {sizes[1]:,} rows, as a share of the data", memory],
    ]
    timing.print_table(["Measure", options.solver], rows)


if __name__ == "__main__":
    main()

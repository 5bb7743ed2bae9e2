"""How time grows with ten times the rows, and the memory of one call, which needs Linux."""

import argparse
import ctypes
import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from bench import datasets, timing
from bench.datasets import Matrix
from bench.models import paths, peers
from bench.models.path_workloads import lasso_path
from bench.models.workloads import Workload, alpha_max

Job = tuple[Matrix, Callable[[], Any]]  # the stored matrix, and the call that fits it

_WORDS = 10_000  # few enough that a path of the larger problem takes seconds


def _single(w: Workload, solver: str) -> Job:
    fit = peers.fit_aamd if solver == "aamd" else partial(peers.PEERS[solver], tol=1e-6)
    return w.X, partial(fit, w)


def _tall(n: int, solver: str) -> Job:
    return _single(Workload("tall", *datasets.tall(n), "logistic", 1 / n, 0.0, np.nan), solver)


def _zipf_l1(n: int, solver: str) -> Job:
    X, y = datasets.zipf(n, _WORDS)
    alpha = 0.001 * alpha_max(X, y)
    return _single(Workload("zipf", X.tocsc(), y, "logistic", alpha, 1.0, np.nan), solver)


def _zipf_path(n: int, solver: str) -> Job:
    p = lasso_path("zipf", partial(datasets.zipf, n, _WORDS), "logistic", 1e-2)
    return p.model.X, partial(paths.fit_aamd, p)


JOBS = {"tall": _tall, "sparse-l1": _zipf_l1, "sparse-l1-path": _zipf_path}


def peak_resident_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _memory(name: str, n: int, solver: str) -> list[str]:
    """The growth in peak resident memory less the output, and the output, over the matrix."""
    X, call = JOBS[name](n, solver)
    JOBS[name](60, solver)[1]()  # imports are not working memory
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)  # or the solver could reuse, unseen, what building the data freed
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = peak_resident_bytes()
    output = sum(np.asarray(part).nbytes for part in call())
    extra = max(0, peak_resident_bytes() - before - output)
    stored = sum(a.nbytes for a in ([X.data, X.indices, X.indptr] if issparse(X) else [X]))
    return [f"{extra / stored:.3f}", f"{output / stored:.3f}"]


def _row(name: str, options: argparse.Namespace) -> list[str]:
    memory = ["needs Linux", ""]
    if Path("/proc/self/clear_refs").exists():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            memory = pool.submit(_memory, name, options.rows, options.solver).result()

    calls = [JOBS[name](n, options.solver)[1] for n in (options.rows // 10, options.rows)]
    calls[0]()
    small, large = timing.interleaved([(call, None) for call in calls], options.repeats)
    return [name, *map(timing.milliseconds, (small, large)), f"{large / small:.1f}x", *memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(JOBS)}; default: all")
    parser.add_argument("--rows", type=int, default=200_000, help="rows of the larger problem")
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    solvers = ["aamd", *(peer for peer in peers.PEERS if peer not in peers.GLMNET)]
    parser.add_argument("--solver", default="aamd", choices=solvers)
    options = parser.parse_args()
    if unknown := set(options.names) - set(JOBS):
        parser.error(f"unknown workload: {', '.join(sorted(unknown))}")
    if options.solver != "aamd" and "sparse-l1-path" in (options.names or JOBS):
        parser.error("only aamd runs the path: name the other workloads")
    times = [f"ms at {n:,} rows" for n in (options.rows // 10, options.rows)]
    header = ["Workload", *times, "Growth", "Peak extra memory / X", "Output / X"]
    timing.print_table(header, [_row(name, options) for name in options.names or JOBS])


if __name__ == "__main__":
    main()

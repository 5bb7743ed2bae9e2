"""adelie on the path problems, timed in a process of its own. The tolerance is its `tol`.

adelie needs NumPy 1, so `AAMD_ADELIE` names the Python of an environment that has it. That Python
runs this file, which therefore imports nothing of the project at its top.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bench.datasets import Array
    from bench.models.workloads import Workload
    from bench.timing import Timed

DEFAULT_TOL = 1e-7
_MOST_CALLS = 5
_BURST_SECONDS = 1.0


def is_available() -> bool:
    return "AAMD_ADELIE" in os.environ


def path(w: Workload, alphas: Array, threads: int, tol: float) -> Timed:
    """Coefficients and intercepts at each of `alphas`."""
    from bench.datasets import MissingDataError
    from bench.timing import Timed

    if not is_available():
        raise MissingDataError("set AAMD_ADELIE to a Python that has adelie")
    X = (
        {"data": w.X.data, "indices": w.X.indices, "indptr": w.X.indptr}
        if w.is_sparse
        else {"X": w.X}
    )
    groups = np.arange(w.X.shape[1]) if w.groups is None else w.groups
    given: dict[str, Any] = {"y": w.y, "family": w.family, "ratio": w.l1_ratio, "groups": groups}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.npz"
        np.savez(file, alphas=alphas, threads=threads, tol=tol, **X, **given)
        # -P keeps this file from hiding the package of the same name.
        command = [os.environ["AAMD_ADELIE"], "-P", __file__, str(file)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode == -signal.SIGXCPU:
            raise TimeoutError("adelie used up its processor time")
        if done.returncode:
            raise ChildProcessError(f"adelie failed: {done.stderr.strip()[-300:]}")
        with np.load(file) as fit:
            return Timed((fit["coefs"], fit["intercepts"]), *fit["clock"])


def _fit(given: dict[str, Any], X: Any) -> Any:
    import adelie

    family = {"logistic": "binomial"}.get(str(given["family"]), str(given["family"]))
    return adelie.grpnet(
        X if isinstance(X, np.ndarray) else adelie.matrix.sparse(X, n_threads=given["threads"]),
        getattr(adelie.glm, family)(given["y"]),
        groups=np.flatnonzero(np.diff(given["groups"], prepend=-1)),
        alpha=float(given["ratio"]),
        lmda_path=given["alphas"],
        tol=float(given["tol"]),
        irls_tol=float(given["tol"]),
        max_iters=10**9,
        n_threads=given["threads"],
        early_exit=False,
        progress_bar=False,
    )


def _serve(file: str) -> None:
    """Replaces the problem in `file` with its solution and the best time of a few calls."""
    import adelie  # noqa: F401
    from scipy.sparse import csc_matrix

    given = dict(np.load(file))
    given["threads"] = int(given["threads"])
    X = given.get("X")
    if X is None:
        parts = given["data"], given["indices"], given["indptr"]
        X = csc_matrix(parts, shape=(len(given["y"]), len(given["groups"])))
    clocks: list[tuple[float, float]] = []
    while len(clocks) < _MOST_CALLS and sum(wall for wall, _ in clocks) < _BURST_SECONDS:
        start = time.perf_counter(), time.process_time()
        fit = _fit(given, X)
        clocks.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    if len(fit.lmdas) != len(given["alphas"]):
        raise SystemExit(f"the path ended after {len(fit.lmdas)} points")
    np.savez(file, coefs=fit.betas.toarray(), intercepts=fit.intercepts, clock=min(clocks))


if __name__ == "__main__":
    _serve(sys.argv[1])

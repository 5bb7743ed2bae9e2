"""Time one fit in a fresh process: interpreter start, imports, JIT compilation and the solve."""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from bench import timing
from bench.models.workloads import WORKLOADS, Workload

# Imports outweigh these solves, so one tight tolerance serves every peer.
RIVALS = {
    "nci60-0.1": ["celer", "skglm", "sklearn-cd"],
    "cancer-tiny": ["sklearn-newton-cholesky", "glum"],
}

_CHILD = """
import pickle, sys
from bench.models import peers
w = pickle.load(open(sys.argv[1], "rb"))
fit = peers.fit_aamd(w) if sys.argv[2] == "aamd" else peers.PEERS[sys.argv[2]](w, 1e-8)
print(w.error(*fit))
"""


def _run(file: Path, solver: str) -> tuple[float, float]:
    """Seconds from launch to exit, and the relative error of the fit."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _CHILD, str(file), solver]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    return time.perf_counter() - start, float(output)


def _rows(w: Workload, solvers: list[str], repeats: int) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory) / "workload.pickle"
        file.write_bytes(pickle.dumps(w))
        rounds = [[_run(file, solver) for solver in solvers] for _ in range(repeats)]
    rows = []
    for solver, runs in zip(solvers, zip(*rounds, strict=True), strict=True):
        seconds, errors = zip(*runs, strict=True)
        rows.append([w.name, solver, timing.milliseconds(median(seconds)), f"{max(errors):.0e}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    parser.add_argument("--peers-only", action="store_true", help="do not run aamd")
    options = parser.parse_args()
    rows = []
    for name, rivals in RIVALS.items():
        solvers = rivals if options.peers_only else ["aamd", *rivals]
        rows += _rows(WORKLOADS[name](), solvers, options.repeats)
    timing.print_table(["Workload", "Solver", "Process ms", "Relative error"], rows)


if __name__ == "__main__":
    main()

"""Builds and runs the C++ benchmark binary, and reads what it writes."""

import fcntl
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.datasets import Array

ROOT = Path(__file__).resolve().parents[2]


class Trace(NamedTuple):
    """A run's state at the start and after each step. Counts and times are running totals."""

    evaluations: Array
    backtracks: Array
    seconds: Array
    error: Array
    L: Array
    alpha: Array

    @property
    def backtracked(self) -> NDArray[np.intp]:
        """The steps that rejected a trial."""
        return np.flatnonzero(np.diff(self.backtracks, prepend=0))


@dataclass
class Outcome:
    """The data, the constants (0 for one that the problem lacks) and each method's run."""

    table: Array
    optimum: float
    euclidean_L: float
    relative_L: float
    dual_L: float
    runs: dict[str, Trace]


def binary() -> Path:
    """The file that `AAMD_BENCH_BINARY` names, or else an up-to-date build under build/."""
    if named := os.environ.get("AAMD_BENCH_BINARY"):
        return Path(named)
    folder = ROOT / "build" / "bench"
    folder.mkdir(parents=True, exist_ok=True)
    # This interpreter's path is where CMake looks for the cmeel-eigen package.
    settings = ["-DAAMD_BENCH=ON", f"-DPython_EXECUTABLE={sys.executable}"]
    with (folder / "lock").open("w") as lock:  # Parallel test workers share the build.
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["cmake", "-S", ROOT, "-B", folder, *settings], check=True, stdout=2)
        subprocess.run(["cmake", "--build", folder], check=True, stdout=2)
    return folder / "bench" / "aamd_bench"


def run(program: Path, problem: str, table: Array | None = None, **settings: float) -> Outcome:
    """Every native method on `table`, or on the binary's random data. See its usage text."""
    with TemporaryDirectory() as folder:
        data, report = Path(folder, "data"), Path(folder, "report.json")
        if table is not None:
            data.write_bytes(np.array(table.shape, np.int64).tobytes() + table.tobytes())
        files = {"save" if table is None else "data": data, "json": report}
        words = [f"{name}={value}" for name, value in {**settings, **files}.items()]
        subprocess.run([program, problem, *words], check=True, stdout=subprocess.DEVNULL)
        used = np.fromfile(data, offset=16).reshape(np.fromfile(data, np.int64, count=2))
        fields = json.loads(report.read_text())
    runs = {name: Trace(*np.array(rows).T) for name, rows in fields.pop("runs").items()}
    return Outcome(used, runs=runs, **fields)

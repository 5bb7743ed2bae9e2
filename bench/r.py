"""Run a snippet of R on NumPy and SciPy arrays, and get arrays back.

    code = "fit <- timed(rq.fit(X, y)); list(coef = fit$coefficients)"
    r.run(code, ["quantreg"], X=X, y=y).value["coef"]

Only what the snippet wraps in `timed` is on the clock, so R's start and the copies are not.
"""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any
from unittest import SkipTest

import numpy as np

from bench.datasets import Array
from bench.timing import Timed


class MissingRError(SkipTest):
    """R or one of its packages is not installed. pytest takes this for a skip."""


@cache
def require(*packages: str) -> str:
    """An Rscript that has them: the first on the path, or else the one that AAMD_RSCRIPT names."""
    programs = [own for own in (shutil.which("Rscript"), os.environ.get("AAMD_RSCRIPT")) if own]
    check = "quit(status = !all(nzchar(sapply(commandArgs(TRUE), \\(p) system.file(package = p)))))"
    for program in programs:
        if not subprocess.run([program, "--vanilla", "-e", check, "base", *packages]).returncode:
            return program
    raise MissingRError(
        f"R lacks one of {', '.join(packages)}" if programs else "R is not installed"
    )


def _send(value: Any, file: Path) -> str:
    """An R expression for `value`, whose numbers are written to `file`."""
    if isinstance(value, str | bool):
        return json.dumps(value) if isinstance(value, str) else str(value).upper()
    if hasattr(value, "tocsc"):
        matrix = value.tocsc(copy=True)
        matrix.sum_duplicates()  # R wants sorted, distinct indices
        parts = matrix.indices, matrix.indptr, matrix.data, matrix.shape
        sent = (_send(part, file.with_suffix(f".{i}")) for i, part in enumerate(parts))
        return f".sparse({', '.join(sent)})"
    array = np.asarray(value, dtype=np.float64)
    np.concatenate([[array.ndim], array.shape, array.ravel(order="F")]).tofile(file)
    return f".receive({json.dumps(file.name)})"


def _receive(file: Path) -> Array:
    numbers = np.fromfile(file)
    start = 1 + int(numbers[0])
    return numbers[start:].reshape(numbers[1:start].astype(int), order="F")


def run(code: str, packages: Sequence[str] = (), /, **inputs: Any) -> Timed:
    """The named list that `code` ends with, as a dict of float arrays, and its time in `timed`.

    Each input becomes an R variable: text and flags as they are, a sparse matrix as a dgCMatrix,
    and anything else as doubles. A number comes back with the shape (1,).
    """
    command = [require(*packages), "--vanilla", "script.R"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = [
            Path(__file__).with_suffix(".R").read_text(),
            *(f"library({package})" for package in packages),
            *(f"{k} <- {_send(v, folder / str(i))}" for i, (k, v) in enumerate(inputs.items())),
            f".finish({{\n{code}\n}})",
        ]
        (folder / "script.R").write_text("\n".join(lines))
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode == -signal.SIGXCPU:
            raise TimeoutError("R used up its processor time")
        if done.returncode:
            raise ChildProcessError(f"R failed: {done.stderr.strip()}")
        values = {file.stem: _receive(file) for file in folder.glob("*.out")}
        wall, cpu = _receive(folder / "clock")
    return Timed(values, float(wall), float(cpu))

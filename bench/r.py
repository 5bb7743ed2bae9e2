"""Run a snippet of R on NumPy and SciPy arrays, and get arrays back.

    code = "fit <- timed(rq.fit(X, y)); list(coef = fit$coefficients)"
    r.run(code, ["quantreg"], X=X, y=y).value["coef"]

Only what the snippet wraps in `timed` is on the clock, so R's start and the copies are not.
"""

import json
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

_RSCRIPT = ["Rscript", "--vanilla"]


class MissingRError(SkipTest):
    """R or one of its packages is not installed. pytest takes this for a skip."""


@cache
def require(package: str) -> None:
    if shutil.which(_RSCRIPT[0]) is None:
        raise MissingRError("R is not installed")
    check = f"quit(status = !nzchar(system.file(package = {json.dumps(package)})))"
    if subprocess.run([*_RSCRIPT, "-e", check]).returncode:
        raise MissingRError(f"R lacks the package {package}")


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
    for package in packages or ["base"]:
        require(package)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines = [
            Path(__file__).with_suffix(".R").read_text(),
            *(f"library({package})" for package in packages),
            *(f"{k} <- {_send(v, folder / str(i))}" for i, (k, v) in enumerate(inputs.items())),
            f".finish({{\n{code}\n}})",
        ]
        (folder / "script.R").write_text("\n".join(lines))
        done = subprocess.run([*_RSCRIPT, "script.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode == -signal.SIGXCPU:
            raise TimeoutError("R used up its processor time")
        if done.returncode:
            raise ChildProcessError(f"R failed: {done.stderr.strip()}")
        values = {file.stem: _receive(file) for file in folder.glob("*.out")}
        wall, cpu = _receive(folder / "clock")
    return Timed(values, float(wall), float(cpu))

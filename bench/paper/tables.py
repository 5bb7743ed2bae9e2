"""The measurements as Markdown, and their place in a page."""

import io
import os
import platform
import re
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import scipy

from bench.datasets import Array
from bench.paper.experiments import Experiment
from bench.paper.methods import STYLES
from bench.paper.native import Outcome, Trace
from bench.timing import milliseconds, print_table

Results = Sequence[tuple[Experiment, Outcome]]

BEGIN, END = "<!-- begin: written by python -m bench.paper -->", "<!-- end -->"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.machine()} ({os.cpu_count()} cores)"


def _run_row(method: str, trace: Trace, target: float) -> list[str]:
    steps = trace.backtracked
    return [
        STYLES[method].label,
        milliseconds(trace.seconds[-1]),
        f"{trace.evaluations[-1]:,.0f}",
        f"{trace.backtracks[-1]:,.0f}",
        f"{steps[-1]:,} of {len(trace.error) - 1:,}" if len(steps) else "",
        "yes" if trace.error[-1] <= target else f"no: {trace.error.min():.1e}",
    ]


def _print_runs(experiment: Experiment, outcome: Outcome) -> None:
    """Fastest first, and then those that fell short, by their error."""
    target = experiment.target
    runs = sorted(
        outcome.runs.items(), key=lambda run: (max(run[1].error.min(), target), run[1].seconds[-1])
    )
    print(f"### {experiment.title}, to a relative error of {target:.0e}\n")
    header = ["Method", "Time, ms", "Evaluations", "Backtracks", "Last at step", "Reached"]
    print_table(header, [_run_row(method, trace, target) for method, trace in runs])
    print()


def _spread(values: Array) -> str:
    return " / ".join(f"{value:.2g}" for value in np.quantile(values[1:], [0, 0.5, 1]))


def _print_estimates(results: Results) -> None:
    rows = []
    for experiment, outcome in results:
        if experiment.problem != "logistic":
            continue
        rate = np.sqrt(experiment.settings["mu"] / outcome.dual_L)
        for method in ("aamd", "aamd0", "anisopg-ls"):
            trace = outcome.runs[method]
            alphas = [_spread(trace.alpha), f"{rate:.2g}"] if trace.alpha.any() else ["", ""]
            label = STYLES[method].label
            rows.append([experiment.title, label, _spread(trace.L), f"{outcome.dual_L:g}", *alphas])
    print("### Estimates: least / median / greatest\n")
    print_table(["Problem", "Method", "L", "Global L", "alpha", "√(μ/L)"], rows)


def markdown(results: Results) -> str:
    with redirect_stdout(io.StringIO()) as text:
        print(f"One thread of {_machine()}; SciPy {scipy.__version__}.\n")
        for result in results:
            _print_runs(*result)
        _print_estimates(results)
    return text.getvalue()


def rewrite(page: Path, text: str) -> None:
    """Replace what stands between the markers. A page that does not exist is created."""
    old = page.read_text(encoding="utf-8") if page.exists() else f"{BEGIN}{END}\n"
    before, _, rest = old.partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"{page} lacks the markers {BEGIN} and {END}")
    page.write_text(f"{before}{BEGIN}\n\n{text}\n{END}{after}", encoding="utf-8")

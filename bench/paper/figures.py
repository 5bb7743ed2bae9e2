"""The paper's figures: error against time, and the estimates of L and alpha."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from PIL import Image

from bench.datasets import Array
from bench.paper.experiments import Experiment
from bench.paper.methods import STYLES
from bench.paper.native import Outcome

Panels = Sequence[tuple[Experiment, Outcome]]

_BACKTRACK = {"color": "red", "marker": "o", "linestyle": "", "markeredgewidth": 0}


def _curve(axes: Axes, method: str, x: Array, y: Array, marked: NDArray[np.intp]) -> None:
    label, color, dashes = STYLES[method]
    axes.plot(x, y, dashes, color=color, label=label, linewidth=1.4)
    # Hundreds of full-sized dots would hide their curve.
    axes.plot(x[marked], y[marked], markersize=4.5 if len(marked) < 50 else 1.8, **_BACKTRACK)


def _save(figure: Figure, path: Path) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    handles = [line for label, line in lines.items() if not str(label).startswith("_")]
    handles.append(Line2D([], [], label="step with a backtrack", markersize=4.5, **_BACKTRACK))
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    for axes in figure.axes:
        axes.grid(color="#e8e8e8")
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100)
    # A palette keeps the file small.
    image = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True)


def errors(panels: Panels, path: Path) -> None:
    """Time is on a log scale, because the methods lie orders of magnitude apart."""
    figure = Figure(figsize=(4 + 3.5 * len(panels), 4), layout="constrained")
    for place, (experiment, outcome) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), place, xscale="log", yscale="log")
        floor = experiment.target / 10
        for method, trace in outcome.runs.items():
            shown = np.maximum(trace.error[1:], floor / 1e3)
            _curve(axes, method, 1e3 * trace.seconds[1:], shown, trace.backtracked - 1)
        axes.set(title=experiment.title, xlabel="time, ms", ylim=(floor, 3))
    figure.axes[0].set_ylabel("relative error")
    _save(figure, path)


def estimates(panels: Panels, path: Path) -> None:
    """Each accepted step's L and alpha, beside what the global constant would give."""
    figure = Figure(figsize=(4 + 3.5 * len(panels), 5.5), layout="constrained")
    grid = figure.subplots(2, len(panels), sharex="col", squeeze=False)
    for (top, bottom), (experiment, outcome) in zip(grid.T, panels, strict=True):
        for method in ("aamd", "aamd0", "anisopg-ls"):
            trace = outcome.runs[method]
            counts, marked = trace.evaluations[1:], trace.backtracked - 1
            _curve(top, method, counts, trace.L[1:], marked)
            if trace.alpha.any():
                _curve(bottom, method, counts, trace.alpha[1:], marked)
        fixed = {"color": "black", "linestyle": ":", "label": "global L, and √(μ/L)"}
        top.axhline(outcome.dual_L, **fixed)
        bottom.axhline(np.sqrt(experiment.settings["mu"] / outcome.dual_L), **fixed)
        top.set(title=experiment.title, ylabel="L", yscale="log")
        bottom.set(xlabel="gradient evaluations", ylabel=r"$\alpha$", yscale="log")
    _save(figure, path)


def write_all(results: Panels, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in dict.fromkeys(experiment.figure for experiment, _ in results if experiment.figure):
        panels = [result for result in results if result[0].figure == name]
        errors(panels, folder / f"{name}.png")
        if name == "logistic":
            estimates(panels, folder / "estimates.png")

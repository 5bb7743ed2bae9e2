"""Plots of convergence, of coefficient paths and of cross-validation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime.extras import require
from ._common import COLOURED, legend, subplots

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

    from .._input.reals import Floats
    from .._results.paths import CVResult, PathResult
    from .._results.result import Result


def _history(result: Result) -> dict[str, Any]:
    history = getattr(result, "history", None)
    if not isinstance(history, dict):
        raise ValueError("each result needs a history; solve with history=True")
    return history


def _draw_on_log_scale(ax: Axes, values: Floats, colour: str, label: str | None = None) -> None:
    """A log scale has no place for zeros, so they become triangles on the lower edge."""
    steps = np.arange(1, values.size + 1)
    positive = values > 0
    marker = "." if values.size <= 100 else ""
    ax.plot(steps, np.where(positive, values, np.nan), color=colour, marker=marker, label=label)
    if not positive.all():
        zeros = steps[~positive]
        edge = ax.get_xaxis_transform()
        ax.plot(zeros, 0 * zeros, "v", color=colour, markersize=4, transform=edge, clip_on=False)


def _alpha_axis(ax: Axes, alphas: Floats) -> None:
    """`alphas` rise; on the axis they fall from left to right."""
    if alphas[0] > 0:
        ax.set_xscale("log")
    elif alphas[-1] > 0:
        ax.set_xscale("symlog", linthresh=alphas[alphas > 0][0])
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("alpha")


def convergence(
    *results: Result,
    labels: Sequence[str] | None = None,
    optimum: float | None = None,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes, Axes]:
    """Plot the error, L and alpha at each step, on log scales.

    Crosses mark steps that backtracked, and triangles on the lower edge mark zeros.

    Parameters
    ----------
    *results : Result
        Solves of one problem, made with ``history=True``.
    labels : sequence of str, optional
        A name for each result.
    optimum : float, optional
        The minimum that errors are measured from; by default the least value in the results.
    axes : three Axes, optional
        By default those of a new figure.

    Returns
    -------
    tuple of three Axes
    """
    if not results:
        raise TypeError("convergence() needs at least one result")
    histories = [_history(result) for result in results]
    if labels is not None and len(labels) != len(results):
        raise ValueError(f"labels has {len(labels)} entries, but there are {len(results)} results")
    if axes is not None and len(axes) != 3:
        raise ValueError(f"axes must hold three Axes, not {len(axes)}")
    error_name = "fun - optimum"
    if optimum is None:
        error_name = "fun - least fun"
        optimum = min(
            h["fun"].min(initial=result.fun) for h, result in zip(histories, results, strict=True)
        )
    top, middle, bottom = subplots(3, 7) if axes is None else axes

    for i, history in enumerate(histories):
        colour = f"C{i}"
        label = f"result {i + 1}" if labels is None else labels[i]
        _draw_on_log_scale(top, history["fun"] - optimum, colour, label)
        _draw_on_log_scale(middle, history["L"], colour)
        _draw_on_log_scale(bottom, history["alpha"], colour)
        rejected = np.flatnonzero(history["backtracks"])
        if rejected.size:
            middle.plot(rejected + 1, history["L"][rejected], "x", color=colour, gid="backtracks")

    for ax, name in ((top, error_name), (middle, "L"), (bottom, "alpha")):
        if not any(np.any(np.asarray(line.get_ydata()) > 0) for line in ax.lines):
            ax.set_ylim(0.1, 10)  # A log scale cannot pick limits from no data.
        ax.set_yscale("log")
        ax.set_ylabel(name)
        ax.grid(alpha=0.3)
    if labels is not None or len(results) > 1:
        top.legend(loc="upper right")
    if any(history["backtracks"].any() for history in histories):
        middle.set_title("x: backtracked", loc="right", fontsize="small")
    if any((history["alpha"] == 0).any() for history in histories):
        bottom.set_title("\u25bc: alpha = 0, a stage of one step", loc="right", fontsize="small")
    bottom.set_xlabel("step")
    bottom.locator_params(axis="x", integer=True)
    return top, middle, bottom


def path(
    path: PathResult, *, feature_names: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the coefficients against alpha, which falls from left to right.

    The ten largest are coloured and named, the rest are grey, and those that stay at zero are left
    out.

    Parameters
    ----------
    path : PathResult
        From `aamd.glm_path`. Each class or response has its own lines.
    feature_names : sequence of str, optional
        By default the path's own `names`.
    ax : Axes, optional
        By default that of a new figure.

    Returns
    -------
    Axes
    """
    features = path.coefs.shape[1]
    names = path.names or [f"x{j}" for j in range(features)]
    names = names if feature_names is None else list(feature_names)
    if len(names) != features:
        raise ValueError(f"feature_names has {len(names)} entries, but the path has {features}")
    if path.coefs.ndim == 3:
        kind = "response" if path.family == "gaussian" else "class"
        labels = range(path.coefs.shape[2]) if path.classes is None else path.classes
        names = [f"{name}, {kind} {label}" for name in names for label in labels]
    order = np.argsort(path.alphas)
    alphas, coefs = path.alphas[order], path.coefs.reshape(order.size, -1)[order]
    sizes = np.abs(coefs).max(axis=0)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    if ax is None:
        ax = subplots(1, 4.5)

    if ranked.size > COLOURED:
        # One artist, since there may be tens of thousands of lines.
        lines = np.stack(np.broadcast_arrays(alphas, coefs[:, ranked[COLOURED:]].T), axis=-1)
        collections = require("matplotlib.collections", "plot")
        ax.add_collection(collections.LineCollection(lines, colors="0.75", linewidths=0.6))
    for j in ranked[:COLOURED]:
        ax.plot(alphas, coefs[:, j], marker="o" if alphas.size == 1 else "", label=str(names[j]))
    named = ax.lines[len(ax.lines) - min(ranked.size, COLOURED) :]
    ax.plot(alphas, np.zeros(alphas.size), color="black", linewidth=0.6)

    _alpha_axis(ax, alphas)
    ax.set_ylabel("coefficient")
    if ranked.size:
        legend(ax, named, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def cv(result: CVResult, *, ax: Axes | None = None) -> Axes:
    """Plot the held-out measure against alpha, with one standard error to either side.

    Vertical lines mark `alpha_min` and `alpha_1se`; the legend counts the features in use there.

    Parameters
    ----------
    result : CVResult
        From `aamd.glm_cv`.
    ax : Axes, optional
        By default that of a new figure.

    Returns
    -------
    Axes
    """
    if not hasattr(result, "alpha_1se"):
        raise TypeError(f"cv() needs a result of aamd.glm_cv, not a {type(result).__name__}")
    order = np.argsort(result.alphas)
    alphas, mean, error = result.alphas[order], result.mean[order], result.std_error[order]
    if ax is None:
        ax = subplots(1, 4.5)
    ax.fill_between(alphas, mean - error, mean + error, alpha=0.25, linewidth=0)
    ax.plot(alphas, mean, marker=".")
    for name, style in ("alpha_min", "--"), ("alpha_1se", ":"):
        alpha = getattr(result, name)
        label = f"{name} = {alpha:.3g}"
        for coef in result.path.coefs[result.path.alphas == alpha][:1]:
            label += f", {coef.reshape(len(coef), -1).any(axis=1).sum()} features"
        ax.axvline(alpha, color="black", linestyle=style, linewidth=1, label=label)
    _alpha_axis(ax, alphas)
    ax.set_ylabel(f"held-out {result.measure}")
    ax.legend(fontsize="small")
    return ax

"""Draw the README's picture from what `python -m bench` has printed.

Each dot is a workload, and each bar their geometric mean.
"""

import argparse
from pathlib import Path
from statistics import geometric_mean

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.summary import RACES, ratios

DOCS = Path(__file__).parents[1] / "docs"

_TICKS = [0.3, 1, 3, 10, 30, 100, 300, 1000]


def _labels(races: dict[str, tuple[str, str]], found: dict[str, list[float]]) -> dict[str, str]:
    labels = {}
    for group, (work, peers) in races.items():
        labels |= {group: f"{work}: {peers}", f"{group}-held-out": "held out"}
    return {group: label for group, label in labels.items() if group in found}


def _draw(ax: Axes, title: str, labels: dict[str, str], found: dict[str, list[float]]) -> None:
    for place, group in enumerate(labels):
        mean = geometric_mean(found[group])
        colour = "#f3cf9b" if group.endswith("held-out") else "#b8d4ea"
        ax.barh(place, mean - 1, 0.6, left=1, color=colour)
        ax.plot(found[group], [place] * len(found[group]), "o", color="#17466b", markersize=4)
        ax.text(1.01, place, f"{mean:.1f}x", transform=ax.get_yaxis_transform(), va="center")
    ax.axvspan(0.1, 1, color="#eeeeee", zorder=0)
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xscale="log", xlim=(0.1, 1500), ylim=(len(labels) - 0.4, -0.6))
    ax.set_title(title, loc="left", fontsize=10, fontweight="bold")
    ax.set_xticks(_TICKS, [f"{tick}x" for tick in _TICKS])
    ax.set_yticks(range(len(labels)), list(labels.values()), fontsize=9)
    ax.spines[["top", "right", "left"]].set_visible(False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("printed", type=Path, help="a file with that output")
    by_name = ratios(parser.parse_args().printed.read_text(encoding="utf-8"))
    found = {group: list(own.values()) for group, own in by_name.items()}
    panels = {title: _labels(races, found) for title, races in RACES.items()}
    heights = [len(labels) + 0.2 for labels in panels.values()]
    figure = Figure(figsize=(8, 1.4 + 0.21 * sum(heights)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True, height_ratios=heights)
    for ax, (title, labels) in zip(axes, panels.items(), strict=True):
        _draw(ax, title, labels, found)
    axes[-1].set_xlabel(
        "Speed over the fastest peer; grey is a loss.\nDots are workloads, bars geometric means."
    )
    figure.savefig(DOCS / "figures" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()

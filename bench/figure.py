"""Draw the README's picture from the tables in docs/benchmarks.md.

Each dot is a workload of the latest run there, and each bar their geometric mean.
"""

import argparse
import re
from pathlib import Path
from statistics import geometric_mean

from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"

# The races, by their rule. Each has the groups of the tables, as the picture names them.
_RACES = {
    "At equal accuracy": {
        "smooth": "Ridge GLMs: scikit-learn, glum",
        "smooth-held-out": "held out",
        "intel": "Dense ridge GLMs: Intel's scikit-learn",
        "sparse": "L1 fits: scikit-learn, celer, skglm, glum",
        "sparse-held-out": "held out",
        "paths": "LASSO paths: glmnet",
        "paths-held-out": "held out",
        "cv": "Cross-validation: glmnet",
        "groups": "Group LASSO: celer, skglm",
        "group-paths": "Group LASSO paths: adelie",
        "large": "Large sparse fits: glmnet, Cyanure",
        "log-link": "Tweedie, negative binomial: glum",
        "quantile": "Quantiles: quantreg",
        "cox": "Cox with errors: survival",
        "cox-paths": "Cox paths: glmnet",
    },
    "Each at its defaults": {
        "defaults": "LASSO paths: glmnet, adelie",
        "defaults-held-out": "held out",
        "defaults-cv": "Cross-validation: glmnet",
        "tables": "DataFrame to errors: glum",
        "absorbed": "Fixed effects, clustered errors: fereg",
        "absorbed-held-out": "held out",
    },
}
_TICKS = [0.5, 1, 2, 5, 10, 20, 50, 100]


def ratios(page: str) -> dict[str, list[float]]:
    """A group's rows come just before the line that gives its mean."""
    groups, pending, column = {}, [], None
    for line in page.splitlines():
        cells = [cell.strip(" *>") for cell in line.strip("|").split("|")]
        if cells[0] == "Workload":
            column, pending = cells.index("Ratio") if "Ratio" in cells else None, []
        elif column is None or len(cells) <= column or not re.fullmatch(r"[\d.]+", cells[column]):
            continue
        elif cells[1] == "geometric mean":
            groups[cells[0]], pending = pending, []
        elif cells[1] != "minimum":
            pending.append(float(cells[column]))
    return groups


def _draw(ax: Axes, title: str, labels: dict[str, str], found: dict[str, list[float]]) -> None:
    for place, group in enumerate(labels):
        mean = geometric_mean(found[group])
        colour = "#f3cf9b" if group.endswith("held-out") else "#b8d4ea"
        ax.barh(place, mean - 1, 0.6, left=1, color=colour)
        ax.plot(found[group], [place] * len(found[group]), "o", color="#17466b", markersize=4)
        ax.text(1.01, place, f"{mean:.1f}x", transform=ax.get_yaxis_transform(), va="center")
    ax.axvspan(0.4, 1, color="#eeeeee", zorder=0)
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xscale="log", xlim=(0.4, 180), ylim=(len(labels) - 0.4, -0.6))
    ax.set_title(title, loc="left", fontsize=10, fontweight="bold")
    ax.set_xticks(_TICKS, [f"{tick}x" for tick in _TICKS])
    ax.set_yticks(range(len(labels)), list(labels.values()), fontsize=9)
    ax.spines[["top", "right", "left"]].set_visible(False)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    found = ratios((DOCS / "benchmarks.md").read_text(encoding="utf-8"))
    heights = [len(labels) + 0.2 for labels in _RACES.values()]
    figure = Figure(figsize=(8, 1.4 + 0.28 * sum(heights)), layout="constrained")
    axes = figure.subplots(len(_RACES), sharex=True, height_ratios=heights)
    for ax, (title, labels) in zip(axes, _RACES.items(), strict=True):
        _draw(ax, title, labels, found)
    axes[-1].set_xlabel(
        "Speed over the fastest peer; grey is a loss.\nDots are workloads, bars geometric means."
    )
    figure.savefig(DOCS / "figures" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()

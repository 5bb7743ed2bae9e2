"""Draw the README's picture from the tables in docs/benchmarks.md.

Each dot is a workload of the latest run there, and each bar their geometric mean.
"""

import argparse
import re
from pathlib import Path
from statistics import geometric_mean

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"

# The groups of the tables, as the picture names them.
_LABELS = {
    "tables": "DataFrame to standard errors\nglum",
    "smooth smooth-held-out": "Ridge GLMs\nscikit-learn, glum",
    "sparse sparse-held-out": "LASSO and L1 logistic\nscikit-learn, celer, skglm, glum",
    "groups": "Group LASSO\nceler, skglm",
    "large": "Large sparse fits\nglmnet, scikit-learn, Cyanure",
    "paths paths-held-out cv": "LASSO paths and cross-validation\nglmnet",
    "log-link": "Tweedie and negative binomial\nglum",
    "quantile": "Quantile regression\nquantreg",
    "cox": "Cox with standard errors\nsurvival",
    "cox-paths": "Cox LASSO paths\nglmnet",
}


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


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    found = ratios((DOCS / "benchmarks.md").read_text(encoding="utf-8"))
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    ax = figure.subplots()
    for place, groups in enumerate(_LABELS):
        values = [ratio for group in groups.split() for ratio in found[group]]
        mean = geometric_mean(values)
        ax.barh(place, mean - 1, 0.6, left=1, color="#b8d4ea")
        ax.plot(values, [place] * len(values), "o", color="#17466b", markersize=4)
        ax.annotate(
            f"{mean:.1f}x",
            (1, place),
            (6, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
        )
    ax.axvline(1, color="black", linewidth=1)
    ax.set_xscale("log")
    ticks = [1, 2, 5, 10, 20, 50, 100]
    ax.set_xticks(ticks, [f"{tick}x" for tick in ticks])
    ax.set_yticks(range(len(_LABELS)), list(_LABELS.values()), fontsize=9)
    ax.invert_yaxis()
    ax.set_xlabel("Speed over the fastest peer. Dots are workloads, bars their geometric mean.")
    ax.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(DOCS / "figures" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()

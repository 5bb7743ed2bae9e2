"""The races in what `python -m bench` prints, and their means and worst cases."""

import re
from statistics import geometric_mean

from bench import timing

# By their rule. Each group of the tables has its work and its peers; a group that ends in
# "-held-out" goes with the one before.
RACES = {
    "At equal accuracy": {
        "smooth": ("Ridge GLMs", "scikit-learn, glum"),
        "intel": ("Dense ridge GLMs", "Intel's scikit-learn"),
        "sparse": ("L1 fits", "scikit-learn, celer, skglm, glum"),
        "groups": ("Group LASSO", "celer, skglm"),
        "large": ("Large sparse fits", "glmnet, Cyanure"),
        "paths": ("LASSO paths", "glmnet"),
        "group-paths": ("Group LASSO paths", "adelie"),
        "cv": ("Cross-validation", "glmnet"),
        "log-link": ("Tweedie, negative binomial", "glum"),
        "quantile": ("Quantiles", "quantreg"),
        "cox": ("Cox with errors", "survival"),
        "logistic": ("solve_logistic", "L-BFGS-B"),
        "LinearSVC": ("LinearSVC", "scikit-learn"),
        "HuberRegressor": ("HuberRegressor", "scikit-learn"),
    },
    "Each at its defaults": {
        "defaults": ("LASSO paths", "glmnet, adelie"),
        "group-defaults": ("Group LASSO paths", "adelie"),
        "cox-defaults": ("Cox paths", "glmnet"),
        "defaults-cv": ("Cross-validation", "glmnet"),
        "tables": ("DataFrame to errors", "glum"),
        "by-group": ("One model for each group", "polars-ds, fixest"),
        "resampling": ("Jackknife, bootstrap", "sandwich"),
        "absorbed": ("Fixed effects", "fereg, fixest"),
        "instruments": ("Instruments", "fereg, fixest"),
        "mixed": ("Mixed models", "lme4, GPBoost and two more"),
        "additive": ("Additive models", "mgcv, mgcv-rust"),
        "polr": ("Ordinal models", "polr"),
        "mixture": ("solve_mixture", "mixsqp"),
        "RidgeCV": ("RidgeCV", "scikit-learn"),
        "LinearRegression": ("LinearRegression", "scikit-learn"),
    },
}


def ratios(printed: str) -> dict[str, dict[str, float]]:
    """By group and workload. A group's rows come just before the line that gives its mean."""
    groups: dict[str, dict[str, float]] = {}
    pending: dict[str, float] = {}
    column = None
    for line in printed.splitlines():
        cells = [cell.strip(" *>") for cell in line.strip("|").split("|")]
        if cells[0] == "Workload":
            column, pending = cells.index("Ratio") if "Ratio" in cells else None, {}
        elif column is None or len(cells) <= column or not re.fullmatch(r"[\d.]+", cells[column]):
            continue
        elif cells[1] == "geometric mean":
            groups[cells[0]], pending = pending, {}
        elif cells[1] != "minimum":
            pending[cells[0].partition(" (")[0]] = float(cells[column])
    # On those nearly collinear columns glmnet takes thousands of times as long, which would carry
    # the mean.
    groups.get("paths-held-out", {}).pop("spectra-path", None)
    return groups


def _cells(group: dict[str, float] | None) -> list[str]:
    if not group:
        return ["", ""]
    worst = min(group, key=group.__getitem__)
    return [f"{geometric_mean(group.values()):.1f} ({len(group)})", f"{group[worst]:.2f}, {worst}"]


def print_summary(printed: str) -> None:
    found = ratios(printed)
    for title, races in RACES.items():
        print(f"\n## {title}\n")
        rows = [
            [*words, *_cells(found.get(group)), *_cells(found.get(f"{group}-held-out"))]
            for group, words in races.items()
        ]
        timing.print_table(["Work", "Peers", "Mean", "Worst", "Held out", "Worst there"], rows)

"""What follows a fit at a million rows, in multiples of the fit's own time.

    python -m bench.models.analysis [names] [--rows N] [--repeats N]

Each fit starts from a DataFrame and has a covariance, but for the quantile's: there the fit with
errors is measured in fits without.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

import aamd
from bench.timing import Call, interleaved

# The family, the numeric columns, and the levels of each factor.
MODELS = {
    "least squares": ("gaussian", 10, (10, 50)),
    "least squares, wide": ("gaussian", 100, ()),
    "logistic": ("logistic", 20, (10,)),
    "Poisson, many levels": ("poisson", 5, (1000, 30)),
    "Poisson, absorbed": ("poisson", 5, (100_000, 30)),
    "Cox": ("cox", 10, (10,)),
    "quantile": ("quantile", 10, (10,)),
}
COLUMNS = ("residuals", "influence", "interval", "test", "proportional_hazards", "summary", "anova")


def drawn(name: str, rows: int) -> tuple[str, pd.DataFrame]:
    family, numbers, factors = MODELS[name]
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, numbers))
    t = X @ rng.normal(0, 0.5 / numbers**0.5, numbers)
    table = pd.DataFrame(X).add_prefix("x")
    for k, levels in enumerate(factors):
        codes = rng.integers(levels, size=rows)
        table[f"g{k}"] = pd.Categorical(codes)
        t += rng.normal(0, 0.3, levels)[codes]
    terms = " + ".join(table.columns)
    terms = terms.replace("+ g0", "| g0") if "absorbed" in name else terms
    if family == "cox":
        table["y"], table["event"] = rng.exponential(np.exp(-t)), rng.random(rows) < 0.6
        return f"Surv(y, event) ~ {terms}", table
    noise = rng.logistic(size=rows)
    table["y"] = {"logistic": t > noise, "poisson": rng.poisson(np.exp(t))}.get(family, t + noise)
    return f"y ~ {terms}", table


def calls(name: str, rows: int) -> dict[str, Call]:
    family, (formula, table) = MODELS[name][0], drawn(name, rows)
    solve = partial(aamd.glm, formula, table, family)
    if family == "quantile":
        return {
            "fit": partial(solve, covariance=None),
            "summary": lambda: solve(covariance="robust").summary(),
        }
    fit = solve(covariance="model")
    found: dict[str, Call] = {
        "fit": partial(solve, covariance="model"),
        "residuals": partial(fit.residuals, table),
        "test": partial(fit.test, *fit.terms or ()),
        "summary": fit.summary,
    }
    if family == "cox":
        found["residuals"] = partial(fit.residuals, table, kind="schoenfeld")
        found["interval"] = partial(fit.predict_survival, table, [1], interval="confidence")
        found["proportional_hazards"] = partial(fit.proportional_hazards, table)
    else:
        found["influence"] = partial(fit.influence, table)
        if not fit.effects:
            found["interval"] = partial(fit.predict, table, interval="confidence")
    if len(fit.terms or ()) <= 25:
        found["anova"] = partial(aamd.anova, fit, data=table)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=MODELS)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"| Model | Fit, ms | {' | '.join(COLUMNS)} |\n{'|---' * (len(COLUMNS) + 2)}|")
    for name in options.names:
        own = calls(name, options.rows)
        times = interleaved([(call, None) for call in own.values()], options.repeats)
        ratios = {key: f"{time / times[0]:.2f}" for key, time in zip(own, times, strict=True)}
        cells = " | ".join(ratios.get(column, "") for column in COLUMNS)
        print(f"| {name} | {1e3 * times[0]:,.0f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()

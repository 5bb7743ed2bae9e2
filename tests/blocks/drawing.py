"""Random mixed and additive models, with a formula that aamd and R read alike."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

R_FAMILIES = {
    "gaussian": "gaussian()",
    "binomial": "binomial()",
    "probit": 'binomial("probit")',
    "poisson": "poisson()",
    "gamma": 'Gamma("log")',
    "negative_binomial": "nb()",
}
RANDOM_TERMS = [
    "(1 | g)",
    "(x | g)",
    "(x || g)",
    "(0 + x | g)",
    "(1 | g) + (1 | h)",
    "(1 | g/part)",
    "(x | g) + (1 | g:part)",
    "(x | g) + (z | h)",
    "(x + z | g)",
    "(f | g)",
]
SMOOTHS = [
    "s(u)",
    "s(u, k=6)",
    's(u, bs="cr")',
    's(u, bs="cr", k=15)',
    's(u, bs="cc", k=8)',
    's(u, bs="ps")',
    's(u, bs="ps", k=12, m=c(2, 1))',
    's(u, bs="cr", by=f, k=6)',
    "s(u, by=z, k=7)",
    "te(u, w)",
    'te(u, w, k=c(4, 5), bs=c("ps", "tp"))',
    "s(u, w, k=20)",
]


class Case(NamedTuple):
    formula: str
    table: pd.DataFrame
    family: str
    options: dict

    @property
    def is_additive(self):
        return "s(" in self.formula or "te(" in self.formula

    def __str__(self):
        return f"{self.formula}, {self.family}, {len(self.table)} rows, {self.options}"


def _labels(stem, codes):
    return np.array([f"{stem}{k:03}" for k in range(codes.max() + 1)])[codes]


def _finish(rng, table, terms, t, family, **options):
    n, left = len(table), "y"
    if family != "gaussian":
        t = (t / max(t.std(), 1)).clip(-4, 4)
    if rng.random() < 0.2:
        table["o"], terms = rng.normal(0, 0.3, n), [*terms, "offset(o)"]
        t = t + table.o.to_numpy()
    table["wt"] = weights = rng.uniform(0.3, 3, n) ** (rng.random() < 0.25)
    if family in ("gaussian", "gamma") and np.ptp(weights):
        options["weights"] = "wt"
    if family == "gaussian":
        y = t + rng.normal(0, 10 ** rng.uniform(-1, 0.5), n) / np.sqrt(weights)
        table["y"] = y * 10.0 ** rng.integers(-2, 4)
    elif family in ("binomial", "probit"):
        trials = rng.integers(1, 12, n) if rng.random() < 0.4 else np.ones(n, int)
        table["y"] = rng.binomial(trials, expit(t) if family == "binomial" else ndtr(t * 0.6))
        table["failures"], left = trials - table.y, "cbind(y, failures)" if np.ptp(trials) else "y"
    elif family == "gamma":
        table["y"] = rng.gamma(3 * weights, np.exp(t) / (3 * weights))
    else:
        spread = rng.gamma(2, 0.5, n) if family == "negative_binomial" else 1
        table["y"] = rng.poisson(np.exp(t + rng.uniform(0, 1.5)) * spread)
    return Case(f"{left} ~ {' + '.join(terms)}", table, family, options)


def _table(rng, n, groups):
    shares = rng.dirichlet(np.full(groups, rng.choice([3, 100])))
    g, h = rng.choice(groups, n, p=shares), rng.integers(0, rng.integers(5, 30), n)
    part, f = rng.integers(0, 3, n), rng.integers(0, 3, n)
    columns = {"g": g, "h": h, "part": part, "f": f}
    table = pd.DataFrame({name: _labels(name, codes) for name, codes in columns.items()})
    table["x"], table["z"] = rng.normal(rng.choice([0, 2]), 1, n), rng.normal(size=n)
    table["between"] = rng.normal(size=groups)[g]
    return table, columns


def draw_mixed(rng):
    family = rng.choice([*R_FAMILIES], p=[0.55, 0.2, 0.06, 0.16, 0, 0.03])
    random = rng.choice(RANDOM_TERMS[: None if family == "gaussian" else -2])
    groups = rng.choice([6, 15, 40] if family == "gaussian" else [15, 40])
    table, codes = _table(rng, groups * rng.choice([12, 25]), groups)

    def effects(levels):
        return rng.normal(0, rng.choice([0, 0.3, 1, 1]), levels.max() + 1)[levels]

    x, z, level = table.x - table.x.mean(), table.z, effects(codes["g"])
    t = level + (effects(codes["g"]) + rng.choice([0, 1]) * level) * x * 0.5 * ("x" in random)
    t += effects(codes["h"]) * ("h)" in random) + effects(codes["g"]) * z * ("z" in random) / 2
    t += effects(3 * codes["g"] + codes["part" if "part" in random else "f"]) * (
        "part" in random or "f" in random
    )
    t += 0.3 * x + 0.2 * table.between + 0.2 * (codes["f"] == 1)
    fixed = rng.choice(["x", "x + between", "x * f", "x + z + f + between"])
    options = {"reml": False} if family == "gaussian" and rng.random() < 0.25 else {}
    return _finish(rng, table, [fixed, random], t.to_numpy(), family, **options)


def draw_additive(rng):
    family = rng.choice([*R_FAMILIES], p=[0.4, 0.17, 0.05, 0.16, 0.12, 0.1])
    n = rng.choice([100, 250, 600] if family == "gaussian" else [250, 600])
    table, codes = _table(rng, n, 12)
    for name in "uvw":
        values = rng.beta(rng.choice([1, 2]), 1, n)
        table[name] = np.round(values * 30) / 30 if rng.random() < 0.4 else values

    def curve(x):
        waves = np.sin(rng.choice([2, 6, 10]) * x + rng.uniform(0, 3))
        return rng.choice([0, 0.5, 1.5]) * waves + rng.choice([0, 1]) * x

    first = rng.choice(SMOOTHS)
    t = curve(table.u) * (table.z if "by=z" in first else 1) + 0.3 * table.x
    t += curve(table.w) * (1 + table.u) * (", w" in first) + curve(table.u) * (codes["f"] == 1) * (
        "by=f" in first
    )
    terms = [rng.choice(["x", "x + f"]) + " + f" * ("by=f" in first), first]
    if rng.random() < 0.6:
        terms.append(rng.choice(SMOOTHS[:7]).replace("(u", "(v"))
        t += curve(table.v)
    if rng.random() < 0.25:
        terms.append('s(g, bs="re")')
        t += rng.normal(0, rng.choice([0, 0.5]), 12)[codes["g"]]
    table["u"] = table.u * (1 if "s(u, w" in first else 10.0 ** rng.integers(-1, 3))
    return _finish(rng, table, terms, t.to_numpy(), family)


def draw(seed):
    return (draw_additive if seed % 2 else draw_mixed)(np.random.default_rng(seed))

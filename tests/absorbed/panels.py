"""Seeded small panels with every awkward structure, and their plain-factor references."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aamd.families import NegativeBinomial, Tweedie
from tests.support.real_tables import separated_rows

FAMILIES = {
    "gaussian": "gaussian",
    "poisson": "poisson",
    "logistic": "logistic",
    "probit": "probit",
    "gamma": "gamma",
    "huber": "huber",
    "tweedie": Tweedie(1.4),
    "negative_binomial": NegativeBinomial(3),
    "quasipoisson": "quasipoisson",
}
STRUCTURES = "one", "crossed", "disconnected", "nested", "chain", "three", "cells"
COLUMNS = ["x1", "x2", "x3"]


@dataclass
class Panel:
    table: pd.DataFrame
    factors: list[str]
    name: str
    options: dict

    @property
    def family(self):
        return FAMILIES[self.name]

    @property
    def formula(self):
        return f"y ~ {' + '.join(COLUMNS)} | {' + '.join(self.factors)}"

    def codes(self, factor):
        return self.table.groupby(factor.split(":")).ngroup().to_numpy()

    def kept(self):
        """The rows outside levels of infinite effect, by the definition."""
        y, weights = self.table.y, self.options.get("weights", self.options.get("sample_weight"))
        kept = np.ones(len(y), bool) if weights is None else self.table[weights].to_numpy() > 0
        outcomes = {"logistic": [0, 1], "probit": [0, 1], "gaussian": [], "gamma": [], "huber": []}
        before = None
        while before != kept.sum():
            before = kept.sum()
            for factor in self.factors:
                for outcome in outcomes.get(self.name, [0]):
                    codes = self.codes(factor)
                    kept &= np.isin(codes, codes[kept & (y != outcome)])
        return kept

    def unseparated(self):
        """Those that are kept, without what several levels or the columns separate."""
        kept, name = (
            self.kept(),
            {"probit": "logistic", "quasipoisson": "poisson"}.get(self.name, self.name),
        )
        X = np.c_[self.table[COLUMNS][kept], self.indicators()]
        kept[kept] = ~separated_rows(X, self.table.y[kept].to_numpy(), name)
        return kept

    def informative(self):
        """Those that are not separated, without the singletons."""
        kept, before = self.unseparated(), None
        while before != kept.sum():
            before = kept.sum()
            for codes in map(self.codes, self.factors):
                kept &= np.bincount(codes, kept)[codes] > 1
        return kept

    def indicators(self, rows=None):
        """By default of the rows that are kept; as many as are independent."""
        from scipy.linalg import qr

        rows = self.kept() if rows is None else rows
        parts = [pd.get_dummies(self.codes(f)[rows]).to_numpy(float) for f in self.factors]
        every = np.hstack(parts)
        _, triangle, order = qr(every, mode="economic", pivoting=True)
        return every[:, np.sort(order[: (np.abs(np.diag(triangle)) > 1e-8).sum()])]


def _codes(structure, rows, rng):
    levels = rows // rng.integers(8, 20)
    a = (levels * rng.random(rows) ** 1.3).astype(int)
    a[:3] = levels + np.arange(3)  # Singletons.
    b, c = rng.integers(9, size=rows), rng.integers(4, size=rows)
    if structure == "disconnected":
        b = 3 * (a % 3) + b % 3
    if structure == "nested":
        b = a % 5
    if structure == "chain":
        b = a // 2 + b % 2
    factors = {"one": ["a"], "three": ["b", "a", "c"], "cells": ["a", "b:c"]}
    return {"a": a, "b": b, "c": c}, factors.get(structure, ["a", "b"])


def random_panel(seed, name=None):
    rng = np.random.default_rng(seed)
    name = name or list(FAMILIES)[seed % len(FAMILIES)]
    rows = rng.integers(300, 900)
    codes, factors = _codes(STRUCTURES[seed % len(STRUCTURES)], rows, rng)
    effects = rng.normal(0, 0.6, rows)[codes["a"]] + rng.normal(0, 0.3, rows)[codes["b"]]
    X = rng.standard_normal((rows, 3)) + effects[:, None]
    table = pd.DataFrame(codes).assign(o=rng.normal(0, 0.3, rows), g=rng.integers(25, size=rows))
    options = {"offset": "o"} if rng.random() < 0.4 else {}
    t = X @ [0.3, -0.2, 0.1] + effects + table.o.to_numpy() * bool(options)
    if name in ("gaussian", "huber"):
        y = t + rng.standard_t(4, rows)
    elif name in ("logistic", "probit"):
        y = 1.0 * (t > 1.5 * rng.logistic(size=rows))
    else:
        y = rng.gamma(3, np.exp(t) / 3)
        y = y if name == "gamma" else 1.0 * rng.poisson(y) * (codes["a"] != 1)
    table[COLUMNS] = (X + rng.choice([0, 0, 50], 3)) * 10.0 ** rng.integers(-3, 4, 3)
    table["y"] = y
    table["w"] = rng.integers(0, 4, rows) if rng.random() < 0.5 else rng.uniform(0.2, 3, rows)
    if rng.random() < 0.5:
        options[
            "sample_weight" if table.w.dtype.kind == "i" and rng.random() < 0.5 else "weights"
        ] = "w"
    if rng.random() < 0.5:
        table["a"] = "level " + table.a.astype(str)
    return Panel(table, factors, name, options)

"""Inputs on which a solver's cost tends to grow faster than their size."""

import numpy as np
import pandas as pd

from bench.datasets import Array


def fine_grid(points: int, rows: int = 30) -> Array:
    """Normal likelihoods of a few rows, at many means."""
    z = 2 * np.random.default_rng(0).standard_normal(rows)
    return np.exp(-((z[:, None] - np.linspace(z.min(), z.max(), points)) ** 2) / 2)


def large_factor(rows: int, levels: int = 1000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    counts = {"g": levels, "a": rows // 50, "b": 50}
    table = pd.DataFrame({name: rng.integers(count, size=rows) for name, count in counts.items()})
    table["x"] = rng.standard_normal(rows)
    return table.assign(y=rng.poisson(np.exp(0.3 * (table.x + rng.normal(size=levels)[table.g]))))


def survival_by_level(rows: int, levels: int = 200) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.standard_normal(rows), "g": rng.integers(levels, size=rows)})
    return table.assign(t=rng.exponential(np.exp(-0.3 * table.x)), e=rng.integers(2, size=rows))


def separated_chain(rows: int) -> pd.DataFrame:
    """Dropping each level leaves the next with one outcome. Only the last 200 rows stay."""
    rng, i, core = np.random.default_rng(0), np.arange(rows), np.arange(200)
    a, b = np.r_[i // 2, rows // 2 + core % 2], np.r_[(i + 1) // 2, rows // 2 + core // 2 % 2]
    y = np.r_[i % 2, rng.integers(2, size=core.size)]
    return pd.DataFrame({"a": a, "b": b, "y": y, "x": rng.standard_normal(y.size)})


def lattice(rows: int) -> pd.DataFrame:
    """About so many edges of a cubic lattice. Their even and odd ends are the two factors."""
    side = round((rows / 3) ** (1 / 3))
    points = np.indices((side,) * 3).reshape(3, -1).T
    even, steps = points[points.sum(axis=1) % 2 == 0], np.r_[np.eye(3), -np.eye(3)].astype(int)
    starts, ends = np.repeat(even, 6, axis=0), (even[:, None] + steps).reshape(-1, 3)
    inside = ((ends >= 0) & (ends < side)).all(axis=1)
    a, b = (own[inside] @ [side * side, side, 1] for own in (starts, ends))
    x, noise = np.random.default_rng(0).standard_normal((2, a.size))
    return pd.DataFrame({"a": a, "b": b, "x": x, "y": x + np.sin(a) + noise})

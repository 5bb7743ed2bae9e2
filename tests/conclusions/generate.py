"""Small and awkward designs, in each of which x has no effect."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FAMILIES = ["gaussian"] * 3 + ["poisson", "quasipoisson", "logistic", "gamma"]
ERRORS = {
    "model": {},
    "HC1": {"covariance": "HC1"},
    "HC3": {"covariance": "HC3"},
    "few clusters": {"clusters": "g"},
    "unequal clusters": {"clusters": "g"},
    "two ways": {"clusters": ["g", "h"]},
}


@dataclass
class Case:
    seed: int
    table: pd.DataFrame
    family: str
    errors: str
    columns: list[str]
    absorbs: bool
    weighted: bool

    @property
    def formula(self):
        return f"y ~ {' + '.join(self.columns)}" + " | firm" * self.absorbs

    @property
    def options(self):
        return ERRORS[self.errors] | ({"weights": "w"} if self.weighted else {})


def _labels(rng, rows, count, skew):
    """Each label has a row, and the last ones have few."""
    return rng.permutation(
        np.r_[np.arange(count), (count * rng.random(rows - count) ** skew).astype(int)]
    )


def _outcomes(rng, family, t, noise):
    """`noise` is each row's relative variance, where the family has one."""
    if family == "gaussian":
        return t + rng.normal(size=len(t)) * np.sqrt(noise)
    if family == "logistic":
        return 1.0 * (t > rng.logistic(size=len(t)))
    amounts = np.exp(t) if family == "poisson" else rng.gamma(3 / noise, np.exp(t) * noise / 3)
    return amounts if family == "gamma" else 1.0 * rng.poisson(2 * amounts)


def draw(seed):
    rng = np.random.default_rng(seed)
    family, errors = rng.choice(FAMILIES), rng.choice(list(ERRORS))
    absorbs, is_clustered = rng.random() < 0.35, "clusters" in ERRORS[errors]
    least = 10 * (1 + is_clustered) * (1 + absorbs) * (1 + (family == "logistic"))
    rows = int(np.exp(rng.uniform(np.log(least), np.log(400))))
    count = rng.integers(3, 7) if errors == "few clusters" else rng.integers(6, 16)
    g = _labels(rng, rows, min(count, rows // 3), 3 if errors == "unequal clusters" else 1)
    h, firm = _labels(rng, rows, rng.integers(4, 10), 1), _labels(rng, rows, rows // 5, 2)
    if rng.random() < 0.5:  # Nested in the clusters, with some singletons.
        firm = 100 * g + np.where(rng.random(rows) < 0.1, 3 + np.arange(rows) % 90, firm % 2)

    def shared():
        """By the rows of a cluster."""
        own = rng.normal(size=g.max() + 1)[g] + rng.normal(size=h.max() + 1)[h] * (
            errors == "two ways"
        )
        return 0.5 * own * is_clustered

    table = pd.DataFrame({"g": g, "h": h, "firm": firm, "z": rng.normal(size=rows)})
    table["x"] = (rng.standard_t(5, rows) + shared()) * 10.0 ** rng.integers(-3, 4)
    weighted = family in ("gaussian", "gamma") and rng.random() < 0.4
    table["w"] = rng.uniform(0.2, 3, rows) if weighted else 1.0
    noise = np.exp(0.5 * table.z * (errors != "model")) / table.w
    effects = rng.normal(0, 0.4, firm.max() + 1)[firm] * absorbs
    table["y"] = _outcomes(
        rng, family, (0.4 * table.z + shared() + effects).to_numpy(), noise.to_numpy()
    )

    extras = {"twin": 2 * table.z - 1}
    if family in ("gaussian", "gamma"):
        extras["lone"] = 1.0 * (table.index == 0)
    else:
        # Chosen by its outcome, it biases the intercept, but not x.
        extras["apart"] = 1.0 * ((table.y == 0) & (rng.random(rows) < 0.3))
    chosen = [name for name in extras if rng.random() < 0.3]
    return Case(
        seed,
        table.assign(**extras),
        str(family),
        str(errors),
        ["x", "z", *chosen],
        absorbs,
        weighted,
    )

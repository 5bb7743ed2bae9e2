"""Times to an event, drawn and real. y has the time and the event, and a loss goes with them."""

from typing import Any

import numpy as np

from bench import datasets
from bench.datasets import Array, Dataset, _design, _floats, _indicators, _r_table


def drawn(n: int, d: int, days: int | None = None) -> tuple[Array, Array]:
    """A third is censored. With `days`, times are whole days over about that many."""
    rng = np.random.RandomState(0)
    X = datasets.ar_design(n, d, 0.5, rng)
    w = np.zeros(d)
    w[rng.choice(d, 20, replace=False)] = 0.3 * rng.standard_normal(20)
    death, leaving = rng.exponential(np.exp(-X @ w)), rng.exponential(2.5, n).clip(max=4)
    time = np.minimum(death, leaving)
    return X, np.c_[np.ceil(time * days / 4) if days else time, death <= leaving]


def partial_loss(y: Array, t: Array, efron: bool) -> float:
    """Minus the mean log partial likelihood of right-censored rows."""
    times, codes = np.unique(y[:, 0], return_inverse=True)
    events, risks = y[:, 1] > 0, np.exp(t - t.max())
    at_risk = np.bincount(codes, risks)[::-1].cumsum()[::-1]
    when = np.sort(codes[events])
    ranks = np.arange(when.size) - np.searchsorted(when, when)
    dying = np.bincount(codes, risks * events, times.size)[when]
    totals = at_risk[when] - efron * ranks / np.bincount(when)[when] * dying
    return float(np.log(totals).sum() - (t - t.max())[events].sum()) / len(t)


def null_slopes(y: Array) -> Array:
    """Each row's events less those that it expects when all have one risk, by Breslow's rule."""
    _, codes = np.unique(y[:, 0], return_inverse=True)
    at_risk = np.bincount(codes)[::-1].cumsum()[::-1]
    return y[:, 1] - (np.bincount(codes, y[:, 1]) / at_risk).cumsum()[codes]


def _split(source: str, time: str, event: str, *unused: str) -> tuple[Any, Array]:
    table = _r_table(*source.split("/")).drop(columns=list(unused)).dropna()
    table = table[table[time] > 0]
    return table.drop(columns=[time, event]), _floats(
        table[[time, event]].replace({"No": 0, "Yes": 1})
    )


def light_chains() -> Dataset:
    """Death in a population, on serum free light chains and one-hot years and deciles."""
    table, y = _split("survival/flchain", "futime", "death", "chapter")
    return _design(table, ["sample.yr", "flc.grp"]), y


def churn() -> Dataset:
    """How long a telephone customer stays, on the services that they take."""
    table, y = _split("modeldata/wa_churn", "tenure", "churn", "total_charges")
    return _design(table), y


def recurrence() -> Dataset:
    """The return of a breast cancer, on each pair of the tumour's traits."""
    from sklearn.preprocessing import PolynomialFeatures

    table, y = _split("survival/rotterdam", "rtime", "recur", "pid", "dtime", "death")
    pairs = PolynomialFeatures(interaction_only=True, include_bias=False)
    return pairs.fit_transform(datasets.standardized(_design(table))), y


def reinfection() -> Dataset:
    """The time to a second infection, on symptoms and habits."""
    table, y = _split("KMsurv/std", "time", "rinfct", "obs")
    return _design(table, ["race", "marital", "iinfct"]), y


def unemployment() -> Dataset:
    """The time to a full-time job, on one-hot ages, tenures and rounded rates. CSR."""
    table, y = _split("Ecdat/UnempDur", "spell", "censor1", "censor2", "censor3", "censor4")
    return _indicators(table.round(1)), y


def fatty_liver() -> Dataset:
    """Death, on one-hot ages, heights and weights. CSR."""
    table, y = _split("survival/nafld1", "futime", "status", "id", "case.id")
    return _indicators(table.round()), y

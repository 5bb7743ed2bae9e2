"""What is run: the paper's settings, and small stand-ins that need no data files."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bench import datasets
from bench.datasets import Array


@dataclass(frozen=True)
class Experiment:
    title: str
    problem: str
    figure: str | None
    """The name of the figure in which it is a panel."""
    load: Callable[[], Array] | None = None
    """Without it, the binary draws random data."""
    settings: dict[str, float] = field(default_factory=dict)
    target: float = 1e-8
    evaluations: int = 1000
    repeats: int = 5


def _adult() -> Array:
    return np.column_stack(datasets.adult14())


def _mushroom() -> Array:
    return np.column_stack(datasets.mushroom())


def _nci60() -> Array:
    table = np.column_stack(datasets.nci60())
    return table - table.mean(axis=0)


def _logistic(
    title: str, figure: str | None, load: Callable[[], Array] | None, **settings: float
) -> Experiment:
    title = f"{title}, μ = {settings['mu']}"
    return Experiment(title, "logistic", figure, load, settings, target=1e-10, evaluations=2000)


# anisoPG gets the constants that the paper prints. They are below those of its formula on these
# tables (8.5 and 22), and so favour anisoPG.
FULL = (
    _logistic("Adult", "logistic", _adult, mu=0.1, dual_L=3.31),
    _logistic("Mushroom", "logistic", _mushroom, mu=0.3, dual_L=10.61),
    _logistic("Mushroom", None, _mushroom, mu=0.01, dual_L=10.61),
    Experiment("Quartic, n = 2048", "quartic", "quartic", settings={"size": 2048}, repeats=1),
    Experiment("LASSO on NCI60", "lasso", "lasso", _nci60, {"ratio": 0.1}, 1e-8, 4000, 3),
)

SMALL = (
    _logistic("Random labels", "logistic", None, mu=0.1, size=500),
    Experiment("Quartic, n = 64", "quartic", "quartic", settings={"size": 64}, repeats=1),
    Experiment("Random LASSO", "lasso", "lasso", None, {"size": 20, "ratio": 0.1}, repeats=1),
)

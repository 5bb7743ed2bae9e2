import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def table():
    """Twelve groups of twenty rows."""
    rng = np.random.default_rng(0)
    g, x, u = np.repeat(np.arange(12), 20), rng.normal(size=240), rng.random(240)
    t = rng.normal(size=12)[g] + (0.5 + rng.normal(0, 0.4, 12)[g]) * x + np.sin(5 * u)
    columns = {"g": g, "x": x, "u": u, "f": rng.choice([*"abc"], 240), "h": rng.integers(0, 7, 240)}
    outcomes = {"y": t + rng.normal(0, 0.7, 240), "count": rng.poisson(np.exp(t / 2))}
    return pd.DataFrame(columns | outcomes)

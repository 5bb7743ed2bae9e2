import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(3), 400
    rows = pd.DataFrame(
        {"x": rng.normal(size=n), "z": rng.uniform(1, 3, n), "v": rng.normal(size=n)}
    )
    rows = rows.assign(f=rng.choice([*"abc"], n), g=rng.integers(20, size=n), b=rng.random(n) < 0.4)
    t, hidden = 0.2 * rows.x + 0.2 * (rows.f == "b") + np.sin(rows.g) / 4, rng.normal(size=n)
    rows["d"] = rows.v + rows.x / 2 + hidden
    return rows.assign(
        y=t + rows.d + hidden + rng.normal(size=n),
        event=1 * (rng.random(n) < np.exp(t - 1.3)),
        count=rng.poisson(4 * (1 + t).clip(0.1)),
        amount=rng.gamma(3, 1 / (1.5 + t)),
        rank=np.digitize(3 * t + rng.logistic(size=n), [-1, 0, 1.5]),
        repeats=rng.integers(3, size=n),
    )

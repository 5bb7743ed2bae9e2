"""One table with an outcome for each family, and the models that are crossed with many fits."""

import numpy as np
import pandas as pd

from aamd.families import NegativeBinomial, Quantile, Tweedie


def draw(n=360, groups=3, seed=5):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"x": rng.normal(size=n), "z": rng.uniform(1, 3, n), "v": rng.normal(size=n)}
    )
    rows = rows.assign(
        f=rng.choice([*"abc"], n),
        store=rng.choice([f"s{k}" for k in range(groups)], n),
        firm=rng.integers(9, size=n),
        year=rng.integers(3, size=n),
        wt=rng.uniform(0.5, 2, n),
        repeats=rng.integers(1, 4, size=n),
    )
    t, hidden = 0.3 * rows.x + 0.3 * (rows.f == "b") + np.sin(rows.firm) / 4, rng.normal(size=n)
    rows["d"] = 2 * rows.v + hidden
    return rows.assign(
        y=t + rows.d + hidden + rng.normal(size=n),
        other=rows.z + rng.normal(size=n) / 100,
        event=1 * (t + rng.logistic(size=n) > 0),
        visits=rng.poisson(np.exp(1 + t) * rng.gamma(2, 0.5, n)),
        amount=rng.gamma(3, np.exp(t)),
        grade=np.digitize(t + rng.logistic(size=n), [-0.7, 0.7]),
        time=np.ceil(50 * rng.exponential(np.exp(-t))),
    )


# A formula, a family and options.
MODELS = {
    "least squares": ("y ~ x + f", "gaussian", {}),
    "weights": ("y ~ x * f", "gaussian", {"weights": "wt"}),
    "far column": ("y ~ I(x + 1e9) + z", "gaussian", {}),
    "aliased": ("y ~ x + z + I(x + z)", "gaussian", {}),
    "mean": ("y ~ 1", "gaussian", {}),
    "ridge": ("y ~ x + z", "gaussian", {"alpha": 0.1}),
    "nested effects": ("y ~ x + f | firm", "gaussian", {"weights": "wt"}),
    "crossed effects": ("y ~ x + z | firm + year", "gaussian", {}),
    "instruments": ("y ~ x | year | d ~ v + z", "gaussian", {}),
    "responses": ("cbind(y, other) ~ x + f", "gaussian", {}),
    "responses with effects": ("cbind(y, other) ~ x + z | year", "gaussian", {}),
    "logistic": ("event ~ x + f", "binomial", {}),
    "trials": ("cbind(visits, repeats) ~ x", "binomial", {"link": "probit"}),
    "poisson": ("visits ~ x + offset(log(z))", "poisson", {}),
    "poisson with effects": ("visits ~ x | firm", "poisson", {}),
    "edged": ("visits ~ z", "poisson", {"link": "identity"}),
    "negative binomial": ("visits ~ x", NegativeBinomial(), {}),
    "gamma": ("amount ~ x + f", "gamma", {}),
    "tweedie": ("visits ~ x", Tweedie(1.3), {}),
    "huber": ("y ~ x", "huber", {}),
    "quantile": ("y ~ x + z", Quantile(0.43), {"weights": "wt"}),
    "hinge": ("event ~ x", "squared_hinge", {}),
    "multinomial": ("grade ~ x + z", "multinomial", {}),
    "ordinal": ("grade ~ x + z", "ordinal", {}),
    "cox": ("Surv(time, event) ~ x + z + strata(f)", "cox", {}),
}

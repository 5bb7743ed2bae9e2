"""Time the Cox, quantile, Tweedie and negative binomial families against their usual solvers.

The rule is that of `bench.compare`. F* is the lowest value that aamd or the first peer reaches at a
tight tolerance; `--settings` keeps it.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import aamd
from aamd.families import NegativeBinomial, Quantile, Tweedie
from bench import datasets, r, race
from bench.contest import Contest, quiet
from bench.datasets import Array
from bench.models import survival
from bench.timing import Timed

_TIGHT = 1e-12


def _contest(
    name: str,
    X: Array,
    fit: Callable[..., Array],
    peers: dict[str, Callable[[float], Any]],
    objective: Callable[[Array], Any],
    null: float,
    options: argparse.Namespace,
) -> Contest:
    """A solution is the coefficients and then any intercept."""

    def best() -> list[float]:
        theirs = next(iter(peers.values()))(_TIGHT)
        solutions = fit(tol=1e-10), getattr(theirs, "value", theirs)
        return np.min([np.ravel(objective(x)) for x in solutions], axis=0).tolist()

    with quiet():
        optima = np.array(options.settings.get(f"{name} optima", "best", best))
    scales = null - optima
    return Contest(
        name,
        "{:,} x {:,}".format(*X.shape),
        ours=fit,
        peers=peers,
        error=lambda x: float(np.max((objective(x) - optima) / scales)),
        warm_up=lambda _: None,
        unthreaded=[peer for peer in peers if "glum" not in peer],
        limit=60.0,
    )


def _in_r(code: str, package: str, tol: float, **inputs: Any) -> Timed:
    fit = r.run(code, [package], tol=tol, **inputs)
    return replace(fit, value=fit.value["x"].T)


_COXPH = """
y <- Surv(y[, 1], y[, 2])
control <- coxph.control(eps = tol, toler.chol = 1e-13)
fit <- timed(coxph.fit(X, y, NULL, NULL, NULL, control, NULL, "efron", NULL, resid = FALSE))
list(x = fit$coefficients)
"""


def _cox(days: int | None, name: str, options: argparse.Namespace) -> Contest:
    X, y = survival.drawn(200_000, 50, days)
    return _contest(
        name,
        X,
        lambda **given: aamd.solve_glm(X, y, "cox", covariance="model", **given).x,
        {"coxph.fit": partial(_in_r, _COXPH, "survival", X=X, y=y)},
        lambda w: survival.partial_loss(y, X @ w, efron=True),
        survival.partial_loss(y, 0 * X[:, 0], efron=True),
        options,
    )


def _drawn_spread(n: int, d: int) -> tuple[Array, Array]:
    rng = np.random.RandomState(0)
    X = datasets.ar_design(n, d, 0.5, rng)
    return X, X @ rng.standard_normal(d) / d**0.5 + (1 + np.abs(X[:, 0])) * rng.standard_t(3, n)


def _delays() -> tuple[Array, Array]:
    """Whole minutes, so with many ties."""
    X, y = datasets.flights()
    return np.ascontiguousarray(X[:, :6]), y


def _quantile(load: Any, q: float, name: str, options: argparse.Namespace) -> Contest:
    X, y = load()
    code = "set.seed(0); list(x = timed(rq.fit.{}(X, y, q, eps = tol))$coefficients)"
    inputs = {"X": np.c_[X, np.ones(len(y))], "y": y, "q": q}

    def loss(t: Any) -> float:
        return float(np.maximum(q * (y - t), (q - 1) * (y - t)).mean())

    def peer(method: str, tol: float) -> Any:
        if tol >= min(q, 1 - q):  # which quantreg refuses
            return np.zeros(X.shape[1] + 1)
        return _in_r(code.format(method), "quantreg", tol, **inputs)

    return _contest(
        name,
        X,
        lambda **given: aamd.solve_glm(X, y, Quantile(q), **given).x,
        {f"quantreg-{method}": partial(peer, method) for method in ("pfn", "fnb")},
        lambda x: loss(X @ x[:-1] + x[-1]),
        loss(np.quantile(y, q, method="inverted_cdf")),
        options,
    )


def _claims(family: Any) -> tuple[Array, Array]:
    rng = np.random.RandomState(0)
    X = datasets.ar_design(200_000, 50, 0.5, rng)
    rates = np.exp(X @ rng.standard_normal(50) / 12 - 1)
    if isinstance(family, Tweedie):
        return X, rng.gamma(rng.poisson(rates), 800 * rates)
    return X, rng.poisson(rates * rng.gamma(family.theta, 8 / family.theta, len(X))) * 1.0


def _late_minutes(_: Any) -> tuple[Array, Array]:
    X, y = datasets.flights()
    return X[:, 1:].copy(), y.clip(0)


def _log_link(load: Any, family: Any, name: str, options: argparse.Namespace) -> Contest:
    """With a ridge of 1/n, since glum cannot solve one-hot columns without one."""
    import glum

    X, y = load(family)
    alpha = 1 / len(y)

    def loss(t: Any) -> float:
        if isinstance(family, Tweedie):
            p = family.power
            return float(np.mean(np.exp((2 - p) * t) / (2 - p) - y * np.exp((1 - p) * t) / (1 - p)))
        return float(np.mean((y + family.theta) * np.log(family.theta + np.exp(t)) - y * t))

    def peer(tol: float) -> Array:
        theirs = (
            glum.TweedieDistribution(family.power)
            if isinstance(family, Tweedie)
            else glum.NegativeBinomialDistribution(1 / family.theta)
        )
        model = glum.GeneralizedLinearRegressor(
            family=theirs, link="log", alpha=alpha, gradient_tol=tol
        )
        return np.r_[model.fit(X, y).coef_, model.intercept_]

    return _contest(
        name,
        X,
        lambda **given: aamd.solve_glm(X, y, family, alpha=alpha, **given).x,
        {"glum": peer},
        lambda x: loss(X @ x[:-1] + x[-1]) + alpha * x[:-1] @ x[:-1] / 2,
        loss(np.log(y.mean())),
        options,
    )


GROUPS: dict[str, dict[str, Callable[[str, argparse.Namespace], Contest]]] = {
    "cox": {"cox-ties": partial(_cox, 2000), "cox-no-ties": partial(_cox, None)},
    "quantile": {
        "quantile-0.5": partial(_quantile, partial(_drawn_spread, 50_000, 10), 0.5),
        "quantile-0.25": partial(_quantile, partial(_drawn_spread, 100_000, 50), 0.25),
        "quantile-0.99": partial(_quantile, partial(_drawn_spread, 500_000, 20), 0.99),
        "flights-0.9": partial(_quantile, _delays, 0.9),
    },
    "log-link": {
        "claims-tweedie": partial(_log_link, _claims, Tweedie(1.5)),
        "claims-negative-binomial": partial(_log_link, _claims, NegativeBinomial(2)),
        "flights-tweedie": partial(_log_link, _late_minutes, Tweedie(1.5)),
        "flights-negative-binomial": partial(_log_link, _late_minutes, NegativeBinomial(0.2)),
    },
}


def main() -> None:
    chosen, options = race.parse_choice(race.argument_parser(__doc__), GROUPS)
    builders = {name: build for group in GROUPS.values() for name, build in group.items()}
    race.report(chosen, lambda name: builders[name](name, options), options)


if __name__ == "__main__":
    main()

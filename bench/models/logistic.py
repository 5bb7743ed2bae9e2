"""Time `aamd.solve_logistic` against SciPy's L-BFGS-B on the paper's logistic problem.

The rule is that of `bench.compare`, with f(0) in the place of F_null.
"""

from functools import partial

import numpy as np
from scipy.optimize import minimize

from bench import datasets, race
from bench.contest import Contest
from bench.datasets import Array

# The loader, mu and the optimal value.
PROBLEMS = {
    "adult14-mu-0.1": (datasets.adult14, 0.1, 2.44352618122874),
    "mushroom-mu-0.3": (datasets.mushroom, 0.3, 48.9570255090981),
}


def objective(x: Array, A: Array, b: Array, mu: float) -> tuple[float, Array]:
    """Value and gradient for b in {-1, 1}: two products, one exp and one log per row."""
    margin = b * (A @ x)
    decay = np.exp(-np.abs(margin))
    loss = np.log1p(decay).sum() - np.minimum(margin, 0).sum()
    slope = -b * np.where(margin > 0, decay, 1.0) / (1 + decay)
    weight = (1 - mu) / len(b)
    value = weight * loss + mu * (2 * np.logaddexp(0, x) - x).sum()
    return float(value), weight * (slope @ A) + mu * np.tanh(x / 2)


def _contest(name: str) -> Contest:
    load, mu, optimum = PROBLEMS[name]
    A, y = load()
    b, x0 = 2 * y - 1, np.zeros(A.shape[1])
    f = partial(objective, A=A, b=b, mu=mu)

    def ours() -> Array:
        import aamd

        return np.asarray(aamd.solve_logistic(A, b, mu).x)

    def lbfgsb(tol: float) -> Array:
        options = {"gtol": tol, "ftol": 0}
        return np.asarray(minimize(f, x0, jac=True, method="L-BFGS-B", options=options).x)

    return Contest(
        name,
        "{:,} x {:,}".format(*A.shape),
        ours,
        peers={"scipy-l-bfgs-b": lbfgsb},
        error=lambda x: (f(x)[0] - optimum) / (f(x0)[0] - optimum),
        warm_up=lambda _: lbfgsb(1.0),
    )


def main() -> None:
    options = race.argument_parser(__doc__).parse_args()
    race.report({"logistic": PROBLEMS}, _contest, options)


if __name__ == "__main__":
    main()

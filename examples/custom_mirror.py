"""An objective of your own, in a geometry of your own.

f(x) = |Ax - b|^2 / 2 + sum(cosh(x)) has no Lipschitz gradient, but it is smooth and 1-strongly
convex relative to phi(x) = sum(cosh(x)). Saying so earns a proven bound on the error.
"""

import numpy as np

import aamd

rng = np.random.default_rng(0)
A = rng.standard_normal((60, 20)) / np.sqrt(60)
b = 100 * rng.standard_normal(60)


def objective(x):
    residual = A @ x - b
    return residual @ residual / 2 + np.cosh(x).sum(), A.T @ residual + np.sinh(x)


class Cosh:
    """A mirror map needs its value, its gradient, and the inverse of that gradient."""

    def value(self, x):
        return np.cosh(x).sum()

    def gradient(self, x):
        return np.sinh(x)

    def conjugate_gradient(self, dual):
        return np.arcsinh(dual)


result = aamd.minimize(objective, np.zeros(20), mirror=Cosh(), mu=1.0)
print(result)

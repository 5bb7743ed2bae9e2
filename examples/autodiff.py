"""Gradients from automatic differentiation: robust regression with an L1 penalty.

JAX's `value_and_grad` has the same form. Enable float64 there, or rounding stalls the solve early.
"""

import autograd.numpy as np
from autograd import value_and_grad

import aamd

rng = np.random.RandomState(0)
X = rng.standard_normal((300, 10))
y = X[:, :3] @ np.array([2.0, -1.0, 0.5]) + 0.1 * rng.standard_normal(300)
y[:15] += 50  # Outliers, which would ruin least squares.


def loss(w):
    return np.mean(np.sqrt(0.01 + (X @ w - y) ** 2))


result = aamd.minimize(value_and_grad(loss), np.zeros(10), penalty=aamd.penalties.L1(0.1))
print(result)
print("coefficients:", result.x.round(2))

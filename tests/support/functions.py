"""Objectives in NumPy, each returning its value and gradient."""

import numpy as np
from scipy.special import expit, logsumexp, softmax


def paper_logistic(A, b, mu):
    signs = np.where(b > 0, 1.0, -1.0)

    def fun(x):
        margins = signs * (A @ x)
        value = (1 - mu) * np.logaddexp(0, -margins).mean()
        gradient = (1 - mu) * (A.T @ (-signs * expit(-margins))) / len(b)
        return value + mu * np.sum(2 * np.logaddexp(0, x) - x), gradient + mu * np.tanh(x / 2)

    return fun


def least_squares(A, b):
    def fun(x):
        residuals = A @ x - b
        return residuals @ residuals / 2, A.T @ residuals

    return fun


def quartic(A, B, C, b=0.0):
    def fun(x):
        terms = (A, A @ x - b, 4), (B, B @ x, 3), (C, C @ x, 2)
        value = sum(np.linalg.norm(r) ** p / p for _, r, p in terms)
        return value, sum(np.linalg.norm(r) ** (p - 2) * (M.T @ r) for M, r, p in terms)

    return fun


def bowl(curvatures, centre):
    """Its minimum is 0, at the centre."""
    return lambda x: (curvatures * (x - centre) @ (x - centre) / 2, curvatures * (x - centre))


def log_sum_exp(A, b):
    return lambda x: (logsumexp(A @ x - b), A.T @ softmax(A @ x - b))


def fourth_powers(A, b):
    return lambda x: (np.sum((A @ x - b) ** 4) / 4, A.T @ (A @ x - b) ** 3)


def smoothed_absolute(A, b):
    def fun(x):
        sizes = np.hypot(A @ x - b, 0.05)
        return sizes.sum(), A.T @ ((A @ x - b) / sizes)

    return fun


def scaled(fun, factor):
    return lambda x: tuple(factor * part for part in fun(x))


def regression(n=40, d=10, seed=0):
    rng = np.random.RandomState(seed)
    return rng.standard_normal((n, d)), rng.standard_normal(n)


class Recorder:
    """Keeps a copy of every point at which `fun` is evaluated."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.fun(x)

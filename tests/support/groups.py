"""The group LASSO, stated independently: as a formula, and for CVXPY."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest

from tests.support.reference import Problem


@dataclass(frozen=True, eq=False)
class Grouped:
    """`problem`, with its L1 term on `groups` and perhaps on standardized columns."""

    problem: Problem
    groups: Any
    standardize: bool = False

    def arguments(self, **changes):
        return self.problem.arguments(groups=self.groups, standardize=self.standardize, **changes)

    def spreads(self):
        X, weights = self.problem.X, self.problem.sample_weight
        centred = X - np.average(X, axis=0, weights=weights)
        spreads = np.sqrt(np.average(centred**2, axis=0, weights=weights))
        varies = np.ptp(X if weights is None else X[weights > 0], axis=0) > 0
        return np.where(varies & self.standardize, spreads, 1)

    def _terms(self):
        """For each group: its columns, its L1 strength and its ridge strength."""
        p = self.problem
        factors = np.broadcast_to(1 if p.penalty_factor is None else p.penalty_factor, p.X.shape[1])
        for label in np.unique(self.groups):
            columns = np.flatnonzero(self.groups == label)
            strength = p.alpha * factors[columns[0]]
            yield columns, strength * p.l1_ratio * columns.size**0.5, strength * (1 - p.l1_ratio)

    def measure(self, x):
        """As `Problem.measure`."""
        loss, allowance = replace(self.problem, alpha=0).measure(x)
        w = x.reshape(-1, self.problem.classes)[: len(self.groups)] * self.spreads()[:, None]
        squares = [(np.sum(w[g].astype(np.longdouble) ** 2), *rest) for g, *rest in self._terms()]
        penalty = sum(l1 * np.sqrt(size) + l2 * size / 2 for size, l1, l2 in squares)
        return loss + penalty, allowance + float(
            1e-11 * penalty * self.standardize + 4e-15 * penalty
        )

    def objective(self, x):
        return self.measure(x)[0]

    @property
    def null(self):
        return self.problem.null

    def solve_with_cvxpy(self):
        cp = pytest.importorskip("cvxpy")

        p, (n, d) = self.problem, self.problem.X.shape
        w, c = cp.Variable((d, p.classes)), cp.Variable((1, p.classes))
        t = p.X @ w + np.ones((n, 1)) @ c * p.fit_intercept
        t = t if p.offset is None else t + p.offset.reshape(n, -1)
        if p.family == "multinomial":
            chosen = cp.multiply(np.eye(p.classes)[p.y.astype(int)], t)
            losses = cp.log_sum_exp(t, axis=1) - cp.sum(chosen, axis=1)
        else:
            t = t[:, 0]
            losses = {
                "gaussian": lambda: (t - p.y) ** 2 / 2,
                "huber": lambda: cp.huber(t - p.y, p.huber_delta) / 2,
                "logistic": lambda: cp.logistic(t) - cp.multiply(p.y, t),
                "poisson": lambda: cp.exp(t) - cp.multiply(p.y, t),
                "gamma": lambda: cp.multiply(p.y, cp.exp(-t)) + t,
            }[p.family]()
        weights = np.ones(n) if p.sample_weight is None else p.sample_weight
        scaled = np.diag(self.spreads()) @ w
        penalty = sum(
            l1 * cp.norm(scaled[g], "fro") + l2 * cp.sum_squares(scaled[g]) / 2
            for g, l1, l2 in self._terms()
        )
        lower, upper = p.bounds or (-np.inf, np.inf)
        limits = [w >= lower] * (lower > -np.inf) + [w <= upper] * (upper < np.inf)
        program = cp.Problem(cp.Minimize(weights @ losses / weights.sum() + penalty), limits)
        program.solve(cp.CLARABEL)
        x = np.r_[np.clip(w.value, lower, upper).ravel(), c.value[0] if p.fit_intercept else []]
        return x, program.value

"""References for the links with an edge, and for ordinal models."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import linprog

from tests.support.reference import EPS, Problem

EDGED = ("log_binomial", "additive_poisson", "inverse_gamma")
ORDINAL = ("ordinal_logit", "ordinal_probit", "ordinal_cloglog")


class EdgedProblem(Problem):
    """An interior-point method. `huber_delta` weighs a barrier on the rows that have none."""

    def _parts(self, t):
        """Each row's value, and its two derivatives."""
        y, t = self._rows[1], t[:, 0]
        if self.family == "log_binomial":
            distance, linear, mass = -t, y, np.maximum(1 - y, self.huber_delta)
            odds = 1 / np.expm1(distance)
            parts = np.log1p(odds), -odds, odds * (1 + odds)
        else:
            is_gamma = self.family == "inverse_gamma"
            distance, linear = t, y if is_gamma else 1
            mass = np.ones(len(y)) if is_gamma else np.maximum(y, self.huber_delta * y.mean())
            parts = -np.log(t), -1 / t, t**-2
        distance = np.where(
            (mass == 0) & (distance > -1e-14 * np.abs(t).max()), distance.clip(0), distance
        )
        value, slope, curvature = (np.where(mass > 0, mass * part, 0) for part in parts)
        sign = -1 if self.family == "log_binomial" else 1
        value = np.where(distance >= 0, linear * distance + value, np.inf)
        return value, sign * (linear + slope), curvature

    @np.errstate(all="ignore")
    def _loss(self, t):
        values, slopes, _ = self._parts(t)
        return values, slopes[:, None]

    def _hessian(self, t, columns, labels, damping):
        weights = self._rows[2].astype(float) * self._parts(t)[2]
        return columns.T @ (columns * weights[:, None]), np.median(weights) * len(weights)

    def measure(self, x):
        fun, _ = super().measure(x)
        design, _, shares, offsets = self._rows
        values, slopes = self._losses(x)
        sizes = np.abs(design) @ np.abs(x.astype(float)) + np.abs(offsets[:, 0])
        linear = self._rows[1] if self.family == "inverse_gamma" else 1
        terms = np.abs(values) + sizes * (np.abs(slopes[:, 0]) + linear)
        return fun, float(16 * EPS * (shares @ terms + self.penalty(x)))

    @cached_property
    def null(self):
        design, y, shares, offsets = self._rows
        rest, mean = design @ self.origin + offsets[:, 0], float(shares @ y)
        if self.family == "log_binomial":
            start = np.log(mean) - rest.max()
        else:
            start = (1 / mean if self.family == "inverse_gamma" else mean) - rest.min()
        alone = type(self)(design[:, :0], y, self.family, 0, 0, True, shares.astype(float), rest,
                           huber_delta=0.0)  # fmt: skip
        return np.r_[self.origin[:-1], alone.solve(np.array([start]))]

    def solve(self, start=None, steps=15):
        points = [np.asarray(self.null if start is None else start, dtype=np.longdouble)]
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        for weight in (0.0,) if self.family == "inverse_gamma" else (1e-3, 1e-6, 1e-9, 1e-12):
            stage = type(self)(**given | {"huber_delta": weight})
            points.append(Problem.solve(stage, points[-1], steps))
        return min(points, key=lambda x: np.nan_to_num(self.objective(x), nan=np.inf))


def _logs(link, x):
    """log F, log(1 - F) and log f, and f' / f."""
    if link == "logit":
        below, above = -np.logaddexp(0, -x), -np.logaddexp(0, x)
        return below, above, below + above, -np.tanh(x / 2)
    if link == "cloglog":
        hazard = np.exp(x)
        below = np.where(x > 0, np.log1p(-np.exp(-hazard)), np.log(-np.expm1(-hazard)))
        return np.where(x < -40, x, below), -hazard, x - hazard, 1 - hazard
    x = x.astype(float)
    return special.log_ndtr(x), special.log_ndtr(-x), -x * x / 2 - np.log(2 * np.pi) / 2, -x


@dataclass(frozen=True, eq=False)
class OrdinalProblem(Problem):
    """Its rows are the upper ends of the `given` ones, and then the lower ends. Each threshold has
    a column."""

    given: Any = None

    @classmethod
    def of(cls, given):
        (n, d), cuts = given.X.shape, int(given.y.max())
        ends = np.r_[given.y, given.y - 1][:, None] == np.arange(cuts)

        def padded(values, default, added):
            return np.r_[np.broadcast_to(default if values is None else values, d), [added] * cuts]

        lower, upper = given.bounds or (None, None)
        return cls(
            np.c_[-np.r_[given.X, given.X], ends],
            np.r_[given.y, given.y],
            given.family,
            given.alpha,
            given.l1_ratio,
            False,
            np.tile(np.ones(n) if given.sample_weight is None else given.sample_weight, 2),
            -np.tile(np.zeros(n) if given.offset is None else given.offset, 2),
            padded(given.penalty_factor, 1.0, 0.0),
            (padded(lower, -np.inf, -np.inf), padded(upper, np.inf, np.inf)),
            given=given,
        )

    def arguments(self, **changes):
        return self.given.arguments(**changes)

    @property
    def _has_end(self):
        y = np.split(self._rows[1], 2)[0]
        return np.r_[y < y.max(), y > 0]

    @np.errstate(all="ignore")
    def _parts(self, t):
        """The loss; and for both ends f / P and f' / f."""
        has_end = self._has_end
        below, above, density, skew = _logs(self.family.removeprefix("ordinal_"), t[:, 0])
        is_upper = np.arange(len(t)) < len(t) // 2
        below = np.split(np.where(has_end, below, np.where(is_upper, 0, -np.inf)), 2)
        above = np.split(np.where(has_end, above, np.where(is_upper, -np.inf, 0)), 2)
        # The difference is taken in the tail in which the interval lies.
        large, small = np.where(below[1] < above[0], below, above[::-1])
        rest = np.where(
            small - large < -1, np.log1p(-np.exp(small - large)), np.log(-np.expm1(small - large))
        )
        logs = np.nan_to_num(large + rest, nan=-np.inf, neginf=-np.inf)
        pulls = np.where(has_end, np.exp(density - np.tile(logs, 2)), 0)
        return -logs, np.where(is_upper, -pulls, pulls), np.where(pulls > 0, skew, 0)

    def _loss(self, t):
        values, slopes, _ = self._parts(t)
        return np.tile(values, 2), 2 * slopes[:, None]

    def _hessian(self, t, columns, labels, damping):
        _, slopes, skew = self._parts(t)
        shares = 2 * self._rows[2].astype(float)
        scores = sum(np.split(columns * slopes[:, None], 2))
        H = columns.T @ (columns * (shares * slopes * skew)[:, None])
        return H + scores.T @ (scores * shares[: len(scores), None]), 0.1

    def measure(self, x):
        fun, allowance = super().measure(x)
        return fun, allowance + 16 * EPS * float(self._rows[2] @ np.abs(self._losses(x)[1][:, 0]))

    @cached_property
    def null(self):
        d = self.given.X.shape[1]
        held = replace(self, bounds=tuple(np.r_[self.origin[:d], side[d:]] for side in self.bounds))
        centre = np.mean(self.given.X @ self.origin[:d])
        return held.solve(np.r_[self.origin[:d], centre + np.linspace(-1, 1, self.X.shape[1] - d)])

    def is_separable(self, hint):
        l1, l2, lower, upper = self._terms
        cone = np.where((l1 + l2 == 0) & np.isinf([lower, upper]), [lower, upper], 0)
        design = self._rows[0]
        margins = (np.repeat([1, -1], len(design) // 2)[:, None] * design)[self._has_end]
        if np.all(margins @ np.clip(hint, *cone) > 0):
            return True
        margins /= np.maximum(np.abs(margins).max(axis=0), 1e-300)
        costs = np.zeros(margins.shape[1])
        return linprog(costs, -margins, -np.ones(len(margins)), bounds=cone.T).status == 0

"""References for the two families that are no sum of smooth losses."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from tests.support.reference import Problem


class QuantileProblem(Problem):
    def solve(self, start=None, steps=8):
        """The best of the start and of the minimizers under less and less smoothing."""
        points = [np.asarray(self.null if start is None else start, dtype=np.longdouble)]
        scale = float(self.objective(points[0]))
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.X.shape[1] == 0:
            _, y, shares, offsets = self._rows
            order = np.argsort(rest := y - offsets[:, 0])
            return rest[order][shares[order].cumsum() >= self.huber_delta[0]][:1]
        x = points[0]
        for share in [1e-3, 1e-6, 1e-9] * (scale > 0):
            x = Problem(**given | {"huber_delta": (self.huber_delta[0], share * scale)}).solve(
                x, steps
            )
            points.append(x)
        return min(points, key=self.objective)


@dataclass(frozen=True, eq=False)
class CoxProblem(Problem):
    """y holds the events, and `huber_delta` the ties. Each denominator is a row of a matrix."""

    times: Any = None
    strata: Any = None

    def arguments(self, **changes):
        return super().arguments(y=np.c_[self.times, self.y], strata=self.strata) | changes

    @cached_property
    def _denominators(self):
        """How much each row counts in each, and their shares of the weight."""
        weights = np.ones(len(self.y)) if self.sample_weight is None else self.sample_weight
        keep = weights > 0
        stop, strata, events = self.times[keep, -1], self.strata[keep], self.y[keep] > 0
        start = self.times[keep, 0] if self.times.shape[1] == 2 else -np.inf
        counts, shares = [], []
        for stratum, time in set(zip(strata[events], stop[events], strict=True)):
            at_risk = (strata == stratum) & (start < time) & (time <= stop)
            dying = at_risk & events & (stop == time)
            for j in range(dying.sum()):
                gone = np.longdouble(j) / dying.sum() * (self.huber_delta == "efron")
                counts.append(weights[keep] * (at_risk - gone * dying))
                shares.append(self._rows[2][dying].mean())
        return np.array(counts), np.array(shares)

    def _chances(self, t):
        counts, shares = (part.astype(t.dtype) for part in self._denominators)
        t = np.where(counts > 0, t[:, 0], -np.inf)
        risks = counts * np.exp(t - t.max(axis=1, keepdims=True))
        totals = risks.sum(axis=1)
        return risks / totals[:, None], shares, np.log(totals) + t.max(axis=1)

    def _loss(self, t):
        _, events, row_shares, _ = self._rows
        chances, shares, logs = self._chances(t)
        value = shares @ logs - (row_shares * events) @ t[:, 0]
        slopes = shares @ chances / row_shares - events
        return np.full(len(t), value, t.dtype), slopes[:, None].astype(t.dtype)

    def _hessian(self, t, columns, labels, damping):
        chances, shares, _ = self._chances(t)
        means = chances @ columns
        H = columns.T * (shares @ chances) @ columns - means.T * shares @ means
        return H, shares.sum()

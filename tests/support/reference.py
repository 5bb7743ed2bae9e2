"""An independent statement and solution of `solve_glm`'s problem, in NumPy and SciPy.

Objectives are summed in long double. The solver is a damped proximal Newton method on standardized
columns, whose subproblems are solved exactly by an active set.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.optimize import linprog

from aamd import families

EPS = np.finfo(float).eps

OBJECTS = {
    "tweedie": families.Tweedie,
    "negative_binomial": families.NegativeBinomial,
    "quantile": lambda pair: families.Quantile(pair[0]),
    "cox": families.Cox,
}


# The pairs of a family and a link, under the names that the references have for them.
LINKED = {
    "cloglog": ("logistic", "cloglog"),
    "log_binomial": ("logistic", "log"),
    "additive_poisson": ("poisson", "identity"),
    "inverse_gamma": ("gamma", "inverse"),
    **{f"ordinal_{link}": ("ordinal", link) for link in ("logit", "probit", "cloglog")},
}


def _mills(t):
    return np.sqrt(2 / np.pi) / special.erfcx(-t / np.sqrt(2))


def loss(family, y, t, delta):
    """Each row's loss, and its slope in the predictors t, of shape (n, K).

    `delta` is the family's parameter; for a quantile, that and a smoothing.
    """
    if family == "multinomial":
        chosen = y[:, None] == np.arange(t.shape[1])
        t = t - t[chosen][:, None]
        top = t.max(axis=1, keepdims=True)
        others = np.where(chosen, 0, np.exp(t - top))
        rest = others.sum(axis=1, keepdims=True)
        slopes = np.where(chosen, -rest, others) / (rest + np.exp(-top))
        return (top + np.log1p(rest + np.expm1(-top)))[:, 0], slopes
    t = t[:, 0]
    if family == "logistic":
        sign = np.where(y > 0, -1, 1)
        values = np.logaddexp(0, sign * t)
        slopes = -sign * np.expm1(-values)
    elif family == "poisson":
        mean = np.exp(t)
        values, slopes = mean - y * t, mean - y
    elif family == "gamma":
        ratio = y * np.exp(-t)
        values, slopes = ratio + t, 1 - ratio
    elif family == "probit":
        sign = np.where(y > 0, 1, -1)
        margins = (sign * t).astype(float)
        slopes = -sign * _mills(margins)
        values = -special.log_ndtr(margins) + slopes * (t - sign * margins)
    elif family == "cloglog":
        hazard = np.exp(t)
        with np.errstate(all="ignore"):
            success = np.where(t < -40, -t, np.log1p(1 / np.expm1(hazard)))
            values = np.where(y > 0, success, hazard)
            slopes = np.where(y > 0, -np.exp(t - hazard + success), hazard)
    elif family == "squared_hinge":
        sign = np.where(y > 0, 1, -1)
        values, slopes = np.maximum(1 - sign * t, 0) ** 2, -2 * sign * np.maximum(1 - sign * t, 0)
    elif family == "tweedie":
        rise, fall = np.exp((2 - delta) * t), y * np.exp((1 - delta) * t * (y > 0))
        values, slopes = rise / (2 - delta) + fall / (delta - 1), rise - fall
    elif family == "negative_binomial":
        total = np.logaddexp(np.log(t.dtype.type(delta)), t)
        values, slopes = (
            (y + t.dtype.type(delta)) * total - y * t,
            (y + delta) * np.exp(t - total) - y,
        )
    elif family == "quantile":
        q, smoothing = delta
        slopes = np.clip((t - y) / max(smoothing, 1e-300), -q, 1 - t.dtype.type(q))
        values = slopes * (t - y - smoothing * slopes / 2)
    else:
        slopes = np.clip(t - y, -delta, delta) if family == "huber" else t - y
        values = slopes * (t - y - slopes / 2)
    return values, slopes[:, None]


def _curvature(family, y, t, delta, damping):
    """Each row's Hessian in t, of shape (n, K, K)."""
    if family == "multinomial":
        p = np.exp(t - t.max(axis=1, keepdims=True))
        p /= p.sum(axis=1, keepdims=True)
        eye = np.eye(t.shape[1])
        pairs = p[:, :, None] * p[:, None, :] * (1 - eye)
        return pairs.sum(axis=2, keepdims=True) * eye - pairs
    t = t[:, 0]
    if family == "logistic":
        second = np.exp(-np.abs(t)) / (1 + np.exp(-np.abs(t))) ** 2
    elif family == "poisson":
        second = np.exp(t)
    elif family == "gamma":
        second = y * np.exp(-t)
    elif family == "probit":
        margins = np.where(y > 0, t, -t)
        second = np.clip(_mills(margins) * (_mills(margins) + margins), 0, 1)
    elif family == "cloglog":
        pull = -loss(family, y, t[:, None], delta)[1][:, 0]
        second = np.where(y > 0, pull * (np.expm1(t.clip(max=700)) + pull).clip(0), np.exp(t))
    elif family == "squared_hinge":
        second = np.where(np.where(y > 0, t, -t) < 1, 2.0, 0)
    elif family == "tweedie":
        second = (2 - delta) * np.exp((2 - delta) * t)
        second += (delta - 1) * y * np.exp((1 - delta) * t * (y > 0))
    elif family == "negative_binomial":
        second = (y + delta) / (2 * np.cosh((t - np.log(delta)) / 2)) ** 2
    elif family == "quantile":
        q, smoothing = delta
        inside = (t - y >= -q * smoothing) & (t - y <= (1 - q) * smoothing)
        second = np.where(inside, 1 / smoothing, damping / (np.abs(t - y) + smoothing))
    elif family == "huber":
        second = np.where(np.abs(t - y) <= delta, 1, damping * delta / (np.abs(t - y) + delta))
    else:
        second = np.ones(len(t))
    return second[:, None, None]


def _pieces(u, gradient, l1, lower, upper):
    """The linear piece of the penalty that each coordinate is on, or would like to enter.

    Returns its ends, its slope, and whether the coordinate sits at a kink or bound.
    """
    sign = np.where(u != 0, np.sign(u), -np.sign(gradient))
    left = np.where((l1 > 0) & (sign > 0), np.maximum(lower, 0), lower)
    right = np.where((l1 > 0) & (sign <= 0), np.minimum(upper, 0), upper)
    return left, right, sign * l1, (u <= left) | (u >= right)


def _pull(u, gradient, l1, lower, upper):
    """The subgradient of least size."""
    least = np.where(u <= lower, -np.inf, gradient + np.where(u > 0, l1, -l1))
    most = np.where(u >= upper, np.inf, gradient + np.where(u < 0, -l1, l1))
    return np.clip(0, least, most)


def _solve_subproblem(H, gradient, u, *penalty):
    """Minimizes the quadratic model at u plus the L1 term, within the bounds."""
    v, jitter = u.copy(), 1e-14
    left, right, slope, held = _pieces(v, gradient, *penalty)
    for _ in range(20 + 4 * len(u)):
        free = np.flatnonzero(~held)
        if free.size:
            descent = -(gradient + H @ (v - u) + slope)[free]
            _, step, failed = lapack.dposv(H[np.ix_(free, free)], descent)
            if failed:
                if not np.isfinite(H).all():
                    break
                H = H + np.diag(jitter * H.diagonal())
                jitter *= 10
                continue
            ends = np.where(step > 0, right[free], left[free])
            room = np.where(step != 0, (ends - v[free]) / step, np.inf)
            first = room.argmin()
            v[free] = np.clip(v[free] + min(room[first], 1) * step, left[free], right[free])
            if room[first] < 1:
                v[free[first]], held[free[first]] = ends[first], True
                continue
        if not held.any():
            break
        model_gradient = gradient + H @ (v - u)
        wish = held * np.abs(_pull(v, model_gradient, *penalty)) / np.sqrt(H.diagonal())
        j = wish.argmax()
        if wish[j] == 0:
            break
        left[j], right[j], slope[j], _ = (a[j] for a in _pieces(v, model_gradient, *penalty))
        held[j] = False
    return v


@dataclass(frozen=True, eq=False)
class Problem:
    """The arguments of `solve_glm`, with X dense. A point x is laid out as a result's `x`."""

    X: Any
    y: Any
    family: str = "gaussian"
    alpha: float = 0.0
    l1_ratio: float = 0.0
    fit_intercept: bool = True
    sample_weight: Any = None
    offset: Any = None
    penalty_factor: Any = None
    bounds: Any = None
    huber_delta: Any = 1.0  # Or any other family's parameter, as `loss` takes it.

    def arguments(self, **changes):
        given = {field.name: getattr(self, field.name) for field in fields(Problem)}
        if self.family in OBJECTS:
            given["family"] = OBJECTS[self.family](given.pop("huber_delta"))
        if self.family in LINKED:
            given["family"], given["link"] = LINKED[self.family]
            del given["huber_delta"]
        return given | changes

    @cached_property
    def classes(self):
        return int(self.y.max()) + 1 if self.family == "multinomial" else 1

    @cached_property
    def _rows(self):
        """Design with any intercept column, targets, weights and offsets of the rows that count."""
        n = len(self.y)
        weights = np.ones(n) if self.sample_weight is None else self.sample_weight
        offsets = np.zeros((n, 1)) if self.offset is None else self.offset.reshape(n, -1)
        design = np.hstack([self.X, np.ones((n, int(self.fit_intercept)))])
        keep = weights > 0
        shares = weights[keep] / weights.sum(dtype=np.longdouble)
        return design[keep], self.y[keep], shares, offsets[keep]

    @cached_property
    def _long_design(self):
        return self._rows[0].astype(np.longdouble)

    @cached_property
    def _terms(self):
        """L1 strength, ridge strength, lower and upper bound for each entry of x."""
        lower, upper = self.bounds or (None, None)
        strength = self.alpha * (1 if self.penalty_factor is None else self.penalty_factor)
        terms = np.tile([[0], [0], [-np.inf], [np.inf]], self._rows[0].shape[1])
        given = strength * self.l1_ratio, strength * (1 - self.l1_ratio), lower, upper
        for term, values in zip(terms, given, strict=True):
            if values is not None:
                term[: self.X.shape[1]] = values
        return np.repeat(terms, self.classes, axis=1)

    def _losses(self, x):
        t = self._long_design.dot(x.astype(np.longdouble).reshape(-1, self.classes))
        return self._loss(t + self._rows[3])

    def _loss(self, t):
        return loss(self.family, self._rows[1], t, self.huber_delta)

    def _hessian(self, t, columns, labels, damping):
        """For coordinates with these columns and classes; and a typical size of its entries."""
        _, y, shares, _ = self._rows
        second = _curvature(self.family, y, t, self.huber_delta, damping)
        second = shares.astype(float)[:, None, None] * second
        H = np.empty((len(labels), len(labels)))
        for k in range(self.classes):
            H[labels == k] = columns[:, labels == k].T @ (columns * second[:, k, labels])
        return H, second[:, 0, 0].sum()

    def penalty(self, x):
        l1, l2, lower, upper = self._terms
        x = x.astype(np.longdouble)
        return l1 @ np.abs(x) + l2 @ x**2 / 2 if np.all((lower <= x) & (x <= upper)) else np.inf

    def objective(self, x):
        return self.measure(x)[0]

    def measure(self, x):
        """The objective, and the allowance for rounding in a double-precision evaluation of it.

        The allowance is 16 eps on every term of the sum and on every term of each predictor.
        """
        design, y, shares, offsets = self._rows
        values, slopes = self._losses(x)
        sizes = np.abs(design) @ np.abs(x.astype(float)).reshape(-1, self.classes) + np.abs(offsets)
        if self.family in ("gaussian", "huber", "quantile"):
            sizes += np.abs(y)[:, None]
        moves = 16 * EPS * sizes
        if self.family == "quantile":  # Rounding may put a fitted row on either side of the kink.
            steepest = max(self.huber_delta[0], 1 - self.huber_delta[0])
            slopes = np.where(np.abs(values)[:, None] <= np.abs(slopes) * moves, steepest, slopes)
        terms = np.abs(values) + (y * (1 + sizes[:, 0]) if self.family == "poisson" else 0)
        terms += 1 + sizes[:, 0] if self.family in ("gamma", "cox") else 0
        if self.family == "negative_binomial":
            terms += (y + self.huber_delta) * (1 + abs(np.log(self.huber_delta))) + y * sizes[:, 0]
        if self.family == "tweedie":  # Its slope is a difference, and its exponents are rounded.
            terms *= 1 + sizes[:, 0]
        errors = 16 * EPS * terms + (moves * (np.abs(slopes) + moves)).sum(axis=1)
        penalty = self.penalty(x)
        return shares @ values + penalty, float(shares @ errors + 16 * EPS * penalty)

    def gradient(self, x):
        """Of the mean loss."""
        slopes = self._rows[2][:, None] * self._losses(x)[1]
        return self._long_design.T.dot(slopes).ravel().astype(float)

    def violation(self, x):
        """For each entry of x, the size of the least subgradient: all zero at a minimizer."""
        l1, l2, lower, upper = self._terms
        return np.abs(_pull(x, self.gradient(x) + l2 * x, l1, lower, upper))

    @cached_property
    def origin(self):
        """The feasible point nearest to zero."""
        return np.clip(0, *self._terms[2:])

    @cached_property
    def null(self):
        """The coefficients of `origin` with the best intercept."""
        if not self.fit_intercept:
            return self.origin
        design, y, shares, offsets = self._rows
        offsets = offsets + design @ self.origin.reshape(-1, self.classes)
        shares, start = shares.astype(float), np.zeros(self.classes)
        if self.family in ("poisson", "gamma"):
            sign = 1 if self.family == "gamma" else 0
            top, bottom = y * np.exp(-sign * offsets[:, 0]), np.exp((1 - sign) * offsets[:, 0])
            start[0] = np.log(shares @ top / (shares @ bottom))
        elif self.family in ("tweedie", "negative_binomial"):
            start[0] = np.log(shares @ y) - shares @ offsets[:, 0]
        elif self.family in ("gaussian", "huber", "quantile"):
            start[0] = shares @ (y - offsets[:, 0])
        alone = type(self)(design[:, :0], y, self.family, 0, 0, True, shares, offsets,
                        huber_delta=self.huber_delta)  # fmt: skip
        return np.concatenate([self.origin[: -self.classes], alone.solve(start)])

    @cached_property
    def optimum(self):
        return self.objective(self.solve())

    @np.errstate(all="ignore")
    def solve(self, start=None, steps=300):
        """A minimizer to rounding, in long double; from the null model unless given a start."""
        design, _, shares, offsets = self._rows
        shares, K = shares.astype(float), self.classes
        means = shares @ design * self.fit_intercept
        means[self.X.shape[1] :] = 0
        Z = design - means
        spreads = np.sqrt(shares @ Z**2)
        constant = spreads <= 8 * EPS * np.abs(means)
        # Powers of two keep the bounds exact.
        spreads = np.exp2(np.round(np.log2(np.where(constant, 1, spreads))))
        Z = np.where(constant, 0, Z / spreads)
        scales = np.repeat(spreads, K)
        l1, l2, lower, upper = self._terms * [1 / scales, scales**-2, scales, scales]

        def evaluate(u):
            t = Z @ u.reshape(-1, K) + offsets
            values, slopes = self._loss(t)
            return shares @ values + l1 @ np.abs(u) + l2 @ u**2 / 2, t, slopes

        x = np.array(self.null if start is None else start, dtype=np.longdouble).reshape(-1, K)
        x[-1] += means @ x
        u = x.ravel().astype(float) * scales
        value, t, slopes = evaluate(u)
        floor, damping = 1e-22 * abs(value), 1e-14
        for _ in range(steps):
            gradient = (Z.T @ (shares[:, None] * slopes)).ravel() + l2 * u
            wish = np.abs(_pull(u, gradient, l1, lower, upper))
            chosen = ~_pieces(u, gradient, l1, lower, upper)[3]
            eager = np.argsort(np.where(chosen, 0, -wish))[:30]
            chosen[eager[wish[eager] > 0]] = True
            S = np.flatnonzero(chosen)
            if not wish.any():
                break
            H, typical = self._hessian(t, Z[:, S // K], S % K, damping)
            typical = max(typical, 1e-200)
            H += np.diag(l2[S] + damping * (H.diagonal() + 1e-3 * typical) + 1e-200)
            target = u.copy()
            target[S] = _solve_subproblem(H, gradient[S], u[S], l1[S], lower[S], upper[S])
            promised = -gradient @ (target - u) - l1 @ (np.abs(target) - np.abs(u))
            negligible = promised <= 4 * EPS * abs(value) + floor
            for halvings in range(1 if negligible else 50):
                trial = (
                    np.clip(u + (target - u) / 2**halvings, lower, upper) if halvings else target
                )
                candidate = evaluate(trial)
                if candidate[0] <= value + negligible * 4 * EPS * abs(value):
                    break
            else:
                trial, candidate = u, (value, t, slopes)
            gain = value - candidate[0]
            u, (value, t, slopes) = trial, candidate
            if gain <= 4 * EPS * abs(value) + floor and (negligible or halvings < 49):
                if damping <= 1e-14:
                    break
                damping = 1e-14
            elif gain <= 0 and damping >= 1:
                break
            else:
                damping = np.clip(damping * (4.0**halvings if halvings else 0.1), 1e-14, 1)
        x = (u / scales).astype(np.longdouble).reshape(-1, K)
        x[-1] -= means @ x
        return x.ravel()

    def is_separable(self, hint):
        """Whether some free direction classifies every row. Tries `hint`, then a linear program."""
        if self.family not in ("logistic", "probit", "cloglog", "multinomial"):
            return False
        design, y, _, _ = self._rows
        l1, l2, lower, upper = self._terms
        cone = np.where((l1 + l2 == 0) & np.isinf([lower, upper]), [lower, upper], 0)
        if self.family != "multinomial":
            margins = np.where(y > 0, 1, -1)[:, None] * design
        else:
            eye, labels = np.eye(self.classes), y.astype(int)
            rows, rivals = np.nonzero(1 - eye[labels])
            contrasts = eye[labels[rows]] - eye[rivals]
            margins = (design[rows, :, None] * contrasts[:, None]).reshape(len(rows), -1)
        if np.all(margins @ np.clip(hint, *cone) > 0):
            return True
        margins /= np.maximum(np.abs(margins).max(axis=0), 1e-300)
        costs = np.zeros(margins.shape[1])
        return linprog(costs, -margins, -np.ones(len(margins)), bounds=cone.T).status == 0


def find_faults(problem, result, witness, tol=1e-8):
    """What is untrue in `result`, given any feasible point as a witness; best, a minimizer."""
    if result.gap is None and not result.success and not np.isfinite(result.fun):
        return {}  # It claims nothing.
    fun, allowance = problem.measure(result.x)
    best, slack = problem.measure(witness)
    error, faults = float(fun - best), {}
    if not (np.isfinite(fun) and abs(result.fun - fun) <= allowance):
        faults["wrong fun"] = f"fun {result.fun!r} is off by {float(result.fun - fun):.2e}"
    # What docs/method.md forgives. Where rows can be separated it is far less, and is not granted.
    forgiven = 0
    if isinstance(problem, Problem) and problem.family == "huber":
        design, _, shares, _ = problem._rows
        norms = np.sqrt(shares @ design**2 * (shares @ problem._losses(result.x)[1] ** 2))
        forgiven = 64 * EPS * float(norms @ np.abs(result.x - witness))
    if result.gap is not None and not result.gap >= max(error - allowance - slack - forgiven, 0):
        faults["gap below error"] = f"gap {result.gap:.2e}, error {error:.2e}"
    if result.success and error > allowance + slack:
        target = tol * float(problem.objective(problem.null) - fun)
        if error > target + allowance + slack:
            faults["false success"] = f"error {error:.2e}, target {target:.2e}"
    return {kind: f"{text}, allowance {allowance:.1e}" for kind, text in faults.items()}


@np.errstate(all="ignore")
def find_wrong_coefficients(problem, x, witness):
    """For a fit that succeeded: coefficients far from a minimizer's, and zeros that are not zero.

    Each is measured in its own standard error, where the Hessian on both supports has them: a
    thousandth without a penalty, and a twentieth with one, or four digits of the coefficient.
    """
    if problem.family == "quantile" or problem.objective(witness) > problem.objective(x):
        return {}
    (fun, rounding), least = problem.measure(x), problem.objective(witness)
    # Such a loss may be flat between the two.
    if (
        problem.family in ("huber", "squared_hinge", "log_binomial", "additive_poisson")
        and fun - least < 4 * rounding
    ):
        return {}
    (design, y, shares, offsets), K = problem._rows, problem.classes
    l1, l2, lower, upper = problem._terms
    best, faults = np.asarray(witness, dtype=float), {}
    t = design @ best.reshape(-1, K) + offsets
    slack = np.abs(problem.gradient(witness)) < 0.99 * l1
    used = np.flatnonzero(((x != 0) | (best != 0) | (l1 == 0)) & (lower < upper))
    used = used[(used % K > 0) | (l2[used] > 0) | (l1[used] > 0)] if K > 1 else used
    H = problem._hessian(t, design[:, used // K], used % K, 0)[0] + np.diag(l2[used])
    scales = np.sqrt(H.diagonal())
    H = H / scales / scales[:, None]
    if not used.size or not np.isfinite(H).all() or np.linalg.eigvalsh(H)[0] < 1e-9:
        return {}
    slopes = problem._loss(t)[1].astype(float)
    dispersion = float(shares @ np.square(slopes).sum(axis=1))
    dispersion = dispersion if problem.family in ("gaussian", "huber", "gamma") else 1
    if problem.family == "inverse_gamma":
        dispersion = float(shares @ np.square(slopes[:, 0] * t[:, 0]))
    if problem.family == "tweedie":
        dispersion = float(
            shares @ (np.square(slopes[:, 0]) / np.exp((2 - problem.huber_delta) * t[:, 0]))
        )
    errors = np.sqrt(np.linalg.inv(H).diagonal() * dispersion / len(y)) / scales
    # With several classes, a free feature is determined only against the first.
    misses = (x - best).reshape(-1, K)
    misses = (misses - misses[:, :1] * (l1 + l2 == 0).reshape(-1, K) * (K > 1)).ravel()[used]
    allowed = (0.05 if problem.alpha else 1e-3) * errors + 1e-4 * np.abs(best[used])
    allowed += 1e-12 * np.abs(best[used] * scales).sum() / scales
    if (worst := np.abs(misses / allowed).max()) > 1:
        faults["wrong coefficient"] = f"{worst:.3g} times what is allowed"
    if (strays := np.flatnonzero(slack & (best == 0) & (x != 0))).size:
        faults["wrong support"] = f"{strays.tolist()} are not zero"
    return faults

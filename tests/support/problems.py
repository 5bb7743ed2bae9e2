"""Seeded problems for the tests and the stress run."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tests.support.link_references import EDGED, ORDINAL, EdgedProblem, OrdinalProblem
from tests.support.other_references import CoxProblem, QuantileProblem
from tests.support.reference import Problem

FAMILIES = ("gaussian", "logistic", "multinomial", "poisson", "gamma", "huber")
# The other families, each with the one whose targets it starts from.
RELATIVES = {
    "probit": "logistic",
    "tweedie": "poisson",
    "negative_binomial": "poisson",
    "quantile": "huber",
    "cox": "gamma",
}
# And so for the other links, and the newer families.
LINKS = {
    "cloglog": "logistic",
    "log_binomial": "logistic",
    "additive_poisson": "poisson",
    "inverse_gamma": "gamma",
    "squared_hinge": "logistic",
    **dict.fromkeys(ORDINAL, "huber"),
}
PENALTIES = {"none": None, "ridge": 0.0, "l1": 1.0, "elastic": 0.5}


def _wide_indices(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "csr64": lambda X: _wide_indices(sparse.csr_array(X)),
    "csc64": lambda X: _wide_indices(sparse.csc_matrix(X)),
}


def draw_targets(rng, family, X, signal=1.0, classes=3):
    """Targets that depend on a few columns. Every class, or a positive count, comes first."""
    n, d = X.shape
    K = classes if family == "multinomial" else 1
    t = X @ (rng.standard_normal((d, K)) * (rng.random_sample((d, 1)) < 10 / d))
    t = signal * (t - t.mean(axis=0)) / max(t.std(), 1e-3) + rng.uniform(-1, 1, K)
    if family in ("logistic", "multinomial"):
        t = t if family == "multinomial" else np.hstack([0 * t, t])
        y = (t + rng.gumbel(size=t.shape)).argmax(axis=1).astype(float)
        y[: t.shape[1]] = np.arange(t.shape[1])
        return y
    if family == "poisson":
        return rng.poisson(np.exp(t[:, 0].clip(-8, 8))) + 1.0 * (np.arange(n) == 0)
    if family == "gamma":
        return rng.gamma(2, np.exp(t[:, 0].clip(-8, 8)) / 2)
    return t[:, 0] + (rng.standard_t(2, n) if family == "huber" else rng.standard_normal(n))


def small(family="gaussian", penalty="ridge", n=60, d=6, seed=0, extras=False, **changes):
    """A well-posed problem; with `extras`, it has weights and offsets."""
    rng = np.random.RandomState(seed)
    X = rng.standard_normal((n, d)) + 0.5 * rng.standard_normal((n, 1)) + rng.uniform(-1, 1, d)
    X *= rng.random_sample((n, d)) < 0.7
    problem = Problem(X, draw_targets(rng, family, X), family)
    if PENALTIES[penalty] is not None:
        problem = replace(problem, alpha=0.03, l1_ratio=PENALTIES[penalty])
    if extras:
        offset = 0.3 * rng.standard_normal((n, 3) if family == "multinomial" else n)
        problem = replace(problem, sample_weight=rng.uniform(0.2, 3, n), offset=offset)
    return replace(problem, **changes)


def _draw_design(rng, kind, n, d):
    X = rng.standard_normal((n, d))
    if kind == "correlated":
        X += 10 ** rng.uniform(0, 2) * rng.standard_normal((n, 1))
    elif kind == "ill-conditioned":
        rank = min(n, d)
        spectrum = np.logspace(0, -rng.uniform(2, 5), rank)
        X = X[:, :rank] * spectrum @ rng.standard_normal((rank, d))
    elif kind == "degenerate":
        X[:, rng.randint(d, size=1 + d // 4)] = X[:, rng.randint(d, size=1 + d // 4)]
        X[:, rng.randint(d)] = rng.randint(2)
    elif kind == "one-hot":
        for block in np.array_split(np.arange(d), 1 + d // rng.randint(4, 30)):
            levels = (len(block) * rng.random_sample(n) ** 2).astype(int)
            X[:, block] = levels[:, None] == np.arange(len(block))
    elif kind == "mostly zero":
        X *= rng.random_sample((n, d)) < rng.uniform(0.03, 0.3)
    elif kind == "heavy-tailed":
        X = np.exp(1.5 * X)
    elif kind == "shifted":
        X += 10 ** rng.uniform(0, 4, d) * (rng.random_sample(d) < 0.5)
    return X


def _draw_bounds(rng, kind, spreads):
    d = len(spreads)
    if kind == "non-negative":
        return 0.0, None
    # Some boxes exclude zero, some are one-sided, and some are a single point.
    lower = rng.uniform(-1, 0.2, d) / np.sqrt(d)
    upper = lower + rng.uniform(0, 2, d) * (rng.random_sample(d) < 0.95) / np.sqrt(d)
    lower[rng.random_sample(d) < 0.3] = -np.inf
    upper[rng.random_sample(d) < 0.3] = np.inf
    return lower / spreads, upper / spreads


def _as_relative(rng, problem, family):
    """The same rows as a problem of a family in RELATIVES."""
    n, given = len(problem.y), {name: getattr(problem, name) for name in ("X", "y")}
    if family == "tweedie":
        y = rng.gamma(problem.y, 10 ** rng.uniform(-4, 5))
        return Problem(problem.X, y, family, huber_delta=rng.choice([1.02, 1.3, 1.5, 1.8, 1.98]))
    if family == "negative_binomial":
        return Problem(**given, family=family, huber_delta=10 ** rng.uniform(-2, 4))
    tied = rng.random_sample() < 0.5
    if family == "quantile":
        unit = 2 * problem.huber_delta
        y = (problem.y / unit).round() * unit if tied else problem.y
        q = rng.choice([0.001, 0.1, 0.5, 0.5, 0.75, 0.99])
        return QuantileProblem(problem.X, y, family, huber_delta=(q, 0))
    if family == "cox":
        times = (1.0 + problem.y.argsort().argsort() // (1 + tied * rng.randint(n)))[:, None]
        if rng.random_sample() < 0.4:
            times = np.c_[np.floor(times[:, 0] * rng.uniform(-0.5, 1, n)), times]
        events = (rng.random_sample(n) < rng.uniform(0.2, 1.1)) | (np.arange(n) == 0)
        return CoxProblem(
            problem.X,
            1.0 * events,
            family,
            huber_delta=str(rng.choice(["efron", "breslow"])),
            times=times,
            strata=rng.randint(rng.choice([1, 1, 4]), size=n),
        )
    if family in EDGED:
        return EdgedProblem(**given, family=family, huber_delta=0.0)
    if family in ORDINAL:
        edges = np.quantile(problem.y, rng.random_sample(rng.choice([1, 2, 4, 12])))
        ranks = np.unique(np.digitize(problem.y, np.sort(edges)), return_inverse=True)[1]
        return Problem(problem.X, 1.0 * ranks, family)
    return replace(problem, family=family)


def random_problem(seed, family=None):
    """A problem, the matrix to pass for its X, and the traits that were drawn.

    Unless one is given, the family is drawn from FAMILIES.
    """
    rng = np.random.RandomState(seed)
    traits = {}

    def pick(name, odds):
        odds = odds if isinstance(odds, dict) else dict.fromkeys(odds, 1)
        shares = np.array(list(odds.values()))
        traits[name] = list(odds)[rng.choice(len(odds), p=shares / shares.sum())]
        return traits[name]

    drawn = pick("family", FAMILIES)
    wanted = traits["family"] = family or drawn
    family = (RELATIVES | LINKS).get(wanted, wanted)
    penalty = pick("penalty", {"none": 2, "ridge": 3, "l1": 3, "elastic": 2})
    classes = rng.randint(2, 6) if family == "multinomial" else 1
    shape = pick("shape", {"tiny": 12, "small": 46, "n<d": 27, "medium": 7, "tall": 3, "wide": 5})
    n, d = {
        "tiny": (rng.randint(1, 9), rng.randint(1, 5)),
        "small": (rng.randint(20, 200), rng.randint(1, 20)),
        "n<d": (rng.randint(3, 25), rng.randint(25, 60)),
        "medium": (rng.randint(300, 1500), rng.randint(60, 200) // classes),
        "tall": (rng.randint(5000, 20_000) // classes, rng.randint(15, 70)),
        "wide": (rng.randint(30, 120), rng.randint(200, 900) // classes),
    }[shape]
    n = min(n, 400) if wanted == "cox" else n  # Its reference is quadratic in n.
    n = max(n, classes, 2 * (family == "logistic" or wanted in ORDINAL))
    designs = "independent", "correlated", "ill-conditioned", "degenerate", "one-hot"
    X = _draw_design(
        rng, pick("design", (*designs, "mostly zero", "heavy-tailed", "shifted")), n, d
    )
    y = draw_targets(rng, family, X, 10 ** rng.uniform(-1, 0.6), classes)
    unit = 10 ** rng.uniform(-6, 6) if rng.random_sample() < 0.3 else 1.0
    unit = unit if family in ("gaussian", "huber", "gamma") else 1.0
    y, step = y * unit, 1.0 if family == "gamma" else unit

    scales = pick("scales", {"unit": 2, "common": 1, "mixed": 2})
    if scales != "unit":
        X = X * 10 ** rng.uniform(-8, 8, d if scales == "mixed" else 1)
    stored = X.astype(pick("dtype", {"float64": 4, "float32": 1}))
    X = stored.astype(float)
    problem = Problem(X, y, family, huber_delta=unit * 10 ** rng.uniform(-1, 0.5))
    problem = problem if wanted == family else _as_relative(rng, problem, wanted)

    changes = {"fit_intercept": pick("intercept", {"yes": 3, "no": 1}) == "yes" and wanted != "cox"}
    changes["fit_intercept"] |= wanted in (*EDGED, *ORDINAL)
    step = {"inverse_gamma": 0.1 / unit, **dict.fromkeys(ORDINAL, 1.0)}.get(wanted, step)
    weights = pick("weights", {"none": 4, "real": 1, "counts": 1})
    if weights == "real":
        changes["sample_weight"] = np.exp(1.5 * rng.standard_normal(n))
    elif weights == "counts":
        changes["sample_weight"] = 1.0 * np.maximum(rng.randint(4, size=n), np.arange(n) < 5)
    if weights == "counts" and wanted in ORDINAL:  # Each rank needs some weight.
        changes["sample_weight"][np.unique(problem.y, return_index=True)[1]] = 1
    if pick("offset", {"no": 3, "yes": 1}) == "yes":
        changes["offset"] = step * rng.standard_normal((n, classes) if classes > 1 else n)
    sizes = np.abs(X).max(axis=0)
    sizes[sizes == 0] = 1
    bounds = pick("bounds", {"none": 8, "non-negative": 1, "box": 1})
    if bounds != "none":
        changes["bounds"] = _draw_bounds(rng, bounds, sizes / step)
    problem = replace(problem, **changes)

    if penalty != "none":
        # The strength is set by one column, so with mixed scales the others feel any amount of it.
        column = rng.randint(d)
        stated = OrdinalProblem.of(problem) if wanted in ORDINAL else problem
        pulls = np.abs(stated.gradient(stated.null))[: d * classes].reshape(d, -1).max(axis=1)
        if penalty == "ridge":
            alpha = (
                sizes[column] ** 2
                * 10 ** rng.uniform(-6, 0)
                / (step if wanted == "quantile" else step**2 if wanted == "inverse_gamma" else 1)
            )
        else:
            pull = max((pulls / sizes).max(), 1e-6 * (1 if wanted == "quantile" else step))
            alpha = sizes[column] * pull * 10 ** rng.uniform(-3, 0.1)
        ratio = rng.uniform(0.05, 0.99) if penalty == "elastic" else PENALTIES[penalty]
        problem = replace(problem, alpha=alpha, l1_ratio=ratio)
        if pick("factors", {"no": 3, "yes": 1}) == "yes":
            factors = 10 ** rng.uniform(-1, 1, d) * (rng.random_sample(d) > min(0.3, 4 / d))
            problem = replace(problem, penalty_factor=factors)
    matrix = LAYOUTS[pick("layout", {"C": 3, "F": 3, "csr": 1, "csc": 1, "csr64": 1, "csc64": 1})]
    return OrdinalProblem.of(problem) if wanted in ORDINAL else problem, matrix(stored), traits

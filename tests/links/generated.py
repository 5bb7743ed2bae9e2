"""Generated models against glm, polr and fixest: python -m tests.links.generated COUNT FIRST.

Estimates and averages must agree to 0.01 errors, and errors and statistics to 0.5%. A fit on the
edge of its link's domain must have no errors, and a deviance no higher than R's.
"""

import json
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import aamd
from bench import r
from tests.support.checks import quietly
from tests.support.tally import tally

BATCH = 100
MODELS = [
    ("binomial", "cloglog"),
    ("binomial", "log"),
    ("poisson", "identity"),
    ("gamma", "inverse"),
    ("quasibinomial", "cloglog"),
    ("quasipoisson", "identity"),
    ("binomial", "logit"),
    ("gaussian", "identity"),
    *(("ordinal", link) for link in ("logit", "probit", "cloglog")),
    *[("instruments", None)] * 4,
]
TERMS = "x + f", "x + z + f", "x * f + z", "x + I(x^2) + f + offset(o)", "x * z + f"
STAGES = "d ~ v", "d ~ v + w", "d + e ~ v + w + u", "d ~ g", "d + d:x ~ v + v:x + w"


@dataclass
class Case:
    formula: str
    family: str
    link: str | None
    covariance: str
    weightings: dict
    table: pd.DataFrame = field(repr=False)

    def fit(self):
        family = "gaussian" if self.family == "instruments" else self.family
        errors = (
            {"clusters": "cluster"}
            if self.covariance == "clustered"
            else {"covariance": self.covariance}
        )
        return quietly(
            aamd.glm, self.formula, self.table, family, link=self.link, **errors, **self.weightings
        )


def _outcomes(rng, family, link, t):
    if family == "ordinal":
        return np.digitize(
            3 * t + rng.logistic(size=len(t)), np.linspace(-1.5, 1.5, rng.integers(2, 6))
        )
    if "binomial" in family:
        return 1 * (rng.random(len(t)) < np.exp(t + rng.uniform(-2, -0.7)))
    if "poisson" in family:
        return rng.poisson(rng.choice([1, 20]) * (1 + t).clip(0))
    return rng.gamma(3, 1 / (1 + t).clip(0.2)) if family == "gamma" else t + rng.normal(size=len(t))


def draw(seed):
    rng = np.random.default_rng(seed)
    (family, link), n = MODELS[seed % len(MODELS)], rng.integers(150, 600)
    table = pd.DataFrame(rng.normal(size=(n, 5)), columns=[*"xzuvw"])
    table = table.assign(
        f=rng.choice([*"abc"], n), g=rng.choice([*"pqrs"], n), o=rng.uniform(0, 0.02, n)
    )
    table = table.assign(
        firm=rng.integers(n // 8, size=n), year=rng.integers(5, size=n), wt=1, repeats=1
    )
    table["cluster"] = table.firm // 2 if rng.random() < 0.5 else rng.integers(25, size=n)
    weightings = {}
    for argument, column in ("weights", "wt"), ("sample_weight", "repeats"):
        if rng.random() < 0.4:
            table[column], weightings[argument] = rng.integers(1, 4, n), column
    t = 0.25 * table.x + 0.1 * table.z + 0.2 * (table.f == "b")
    kinds = ["model", "HC1", "clustered", "robust", "HC2", "HC3"]
    if family != "instruments":
        table["y"] = _outcomes(rng, family, link, t)
        kind = rng.choice(kinds[: 4 if family == "ordinal" else 6])
        return Case(f"y ~ {rng.choice(TERMS)}", family, link, str(kind), weightings, table)
    hidden, strength = rng.normal(size=n), rng.choice([0.1, 1])
    table["d"] = (
        strength * (table.v + table.w / 2 + (table.g == "q")) + t + hidden + rng.normal(size=n)
    )
    table["e"] = table.u - table.w + hidden * rng.normal(1, 1, n)
    table["y"] = t + table.d + table.firm % 3 + hidden * np.exp(table.v / 3)
    effects = rng.choice(["", "| firm ", "| firm + year "])
    formula = f"y ~ {rng.choice(TERMS[:3])} {effects}| {rng.choice(STAGES)}"
    return Case(formula, family, link, str(rng.choice(kinds[:3])), weightings, table)


def in_r(cases):
    """For each, a dict of arrays. It is empty where R fails."""
    with tempfile.TemporaryDirectory() as folder:
        calls = []
        for k, case in enumerate(cases):
            case.table.to_csv(file := f"{folder}/{k}.csv", index=False)
            peer = {"ordinal": "polr", "instruments": "fixest"}.get(case.family, "link")
            family = f"{case.family.replace('gamma', 'Gamma')}('{case.link}')"
            texts = (
                case.formula,
                file,
                family if peer == "link" else str(case.link),
                case.covariance,
            )
            calls.append(f"m{k} = with_{peer}({', '.join(map(json.dumps, texts))})")
        code = Path(__file__).with_name("peers.R").read_text()
        code += f"unlist(list({', '.join(calls)}), recursive = FALSE)"
        values = r.run(code, ["fixest", "sandwich"]).value
    found = [{} for _ in cases]
    for key, value in values.items():
        model, name = key.split(".")
        found[int(model[1:])][name] = value.ravel(order="F")
    return found


def differences(case, fit, theirs):
    """Each as a share of what it may be."""
    table, errors = fit.summary().to_frame(), theirs["errors"]
    found = {
        "estimates": (table.estimate - theirs["estimates"]) / errors / 0.01,
        "errors": (table.std_error / errors - 1) / 0.005,
    }
    if case.family == "instruments":
        tests = fit.instrument_tests.to_frame().statistic
        found["p-values"] = (table.p_value - theirs["p_values"]) / 0.002
        names = {
            "first": "First stage:",
            "wald": "First stage,",
            "wu_hausman": "Wu",
            "sargan": "Sargan",
        }
        for key, name in names.items():
            own = tests[tests.index.str.startswith(name)]
            found[name] = (own / theirs[key] - 1) / 0.005 if len(own) else 0
    else:
        parts = fit.marginal_effects(case.table, "x", "f"), fit.marginal_means(case.table, {"x": 1})
        averages, errors = pd.concat(part.to_frame() for part in parts), theirs["average_errors"]
        found["averages"] = (averages.estimate - theirs["averages"]) / errors / 0.01
        found["their errors"] = (averages.std_error / errors - 1) / 0.005
        ours, wanted = fit.predict(case.table).ravel(), theirs["predictions"]
        found["predictions"] = (ours - wanted) / np.where(wanted == 0, 1e-15, wanted) / 0.01
        found["aic"] = 0 if fit.aic is None else (fit.aic - theirs["aic"]) / 0.01
    return {name: np.abs(np.asarray(own)).max() for name, own in found.items()}


def compare(case, theirs):
    """The outcome, and any details."""
    fit = case.fit()
    if not fit.success:
        return "fault", fit.message
    if fit.deviance > theirs.get("deviance", np.inf) * (1 + 1e-8):
        return "fault", f"the deviance is {fit.deviance}, not {theirs['deviance']}"
    if "edge" in fit.message:
        return "on the edge" if np.isnan(fit.std_errors).all() else "fault", ""
    if not theirs or not theirs["settled"] or theirs.get("deviance", 0) > fit.deviance + 0.01:
        return "R fails, or does not settle", ""
    apart = {k: round(float(x), 1) for k, x in differences(case, fit, theirs).items() if not x <= 1}
    return ("differs", str(apart)) if apart else ("agrees", "")


def run(seeds):
    cases = [*map(draw, seeds)]
    return [(case, *compare(case, own)) for case, own in zip(cases, in_r(cases), strict=True)]


def kind_of(case):
    return case.family if case.family in ("ordinal", "instruments") else "links"


def is_shown(outcome):
    return outcome in ("differs", "fault")


if __name__ == "__main__":
    sys.exit(tally(run, kind_of, is_shown, BATCH, *map(int, sys.argv[1:])))

"""Generated models against lmerTest, lme4 and mgcv: python -m tests.blocks.generated COUNT FIRST.

Our criterion may be worse than theirs by 0.01. Unless they stop short of ours, or doubt their own
fit, estimates must agree to 0.02 errors, errors to 2%, and predictors to 0.1 of their errors.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import norm, t

import aamd
from bench import r
from tests.blocks.drawing import R_FAMILIES, draw
from tests.support.checks import quietly
from tests.support.tally import tally

BATCH = 50


def in_r(cases):
    """For each, a dict of arrays. It is empty where R fails."""
    lines = [Path(__file__).with_name("peers.R").read_text()]
    with tempfile.TemporaryDirectory() as folder:
        calls = []
        for k, case in enumerate(cases):
            weights = case.table[case.options["weights"]] if "weights" in case.options else 1
            case.table.assign(wt=weights).to_csv(file := f"{folder}/{k}.csv", index=False)
            texts = map(json.dumps, (case.formula, file, R_FAMILIES[case.family]))
            calls.append(
                f"m{k} = fit_any({', '.join(texts)}, {'FT'[case.options.get('reml', True)]})"
            )
        lines.append(f"unlist(list({', '.join(calls)}), recursive = FALSE)")
        values = r.run("\n".join(lines), ["lmerTest", "mgcv"]).value
    found = [{} for _ in cases]
    for key, value in values.items():
        model, name = key.split(".")
        found[int(model[1:])][name] = value.ravel()
    return found


def _scores(p_values):
    """On this scale a difference of p-values means the same everywhere. Far tails count alike."""
    return norm.isf(np.clip(p_values, 1e-4, 0.3) / 2)


def differences(case, fit, theirs):
    """Each as a share of what it may be."""
    table, errors = fit.summary().to_frame(), theirs["errors"]
    predictors = fit.predict(case.table, linear=True)
    found = {
        "estimates": (table.estimate - theirs["estimates"]) / errors / 0.02,
        "errors": (table.std_error / errors - 1) / 0.02,
        "p-values": (_scores(table.p_value) - _scores(theirs["p_values"])) / 0.1,
    }
    if "dof" in theirs:
        found["intervals"] = (t.isf(0.025, table.dof) / t.isf(0.025, theirs["dof"]) - 1) / 0.02
    if not case.is_additive:
        found["predictors"] = (predictors - theirs["predictors"]) / errors.max() / 0.1
        found["aic"] = (fit.aic - theirs["aic"]) / 0.02
        return {name: np.abs(own).max() for name, own in found.items()}
    bands = fit.predict(case.table, linear=True, interval="confidence", level=0.6827)
    unit = t.isf(0.15865, fit.residual_dof if fit.dispersion else np.inf)
    p_values = [fit.test(name).to_frame().p_value.item() for name in fit.smoothing]
    found["curves"] = (predictors - theirs["predictors"]) / theirs["bands"] / 0.1
    found["bands"] = ((bands[:, 2] - bands[:, 0]) / unit / theirs["bands"] - 1) / 0.02
    found["edf"] = (fit.n_observations - fit.residual_dof - theirs["edf"]) / 0.1
    found["smooths' p-values"] = (
        _scores(p_values) - _scores(theirs["smooth_p_values"][: len(p_values)])
    ) / 0.1
    return {name: np.abs(own).max() for name, own in found.items()}


def compare(case, theirs):
    """The outcome, and any details."""
    try:
        fit = quietly(aamd.glm, case.formula, case.table, case.family, **case.options)
    except ValueError as error:
        return "refused" if theirs else "refused, as by R", str(error)
    if not fit.success:
        return "fault", fit.message
    if not theirs:
        return "R fails", ""
    excess = fit.criterion - theirs["criterion"].item()
    if excess > 0.01:
        return "fault", f"the criterion is worse by {excess:.3f}"
    apart = {k: round(float(x), 1) for k, x in differences(case, fit, theirs).items() if not x <= 1}
    details = f"{apart}, criterion {excess:+.4f}"
    if not apart:
        return "agrees", ""
    if "full_errors" in theirs:
        errors = theirs.pop("full_errors")
        full = {"errors": errors, "p_values": 2 * norm.sf(np.abs(theirs["estimates"] / errors))}
        if compare(case, theirs | full)[0] == "agrees":
            return "agrees with R's Hessian, at a singular fit", ""
    if excess < -0.01 or theirs["has_doubts"]:
        return "R stops short, or doubts its fit", details
    return "differs", details


def run(seeds):
    cases = [*map(draw, seeds)]
    return [(case, *compare(case, own)) for case, own in zip(cases, in_r(cases), strict=True)]


def kind_of(case):
    return "additive" if case.is_additive else "mixed"


def is_shown(outcome):
    return not outcome.startswith("agrees")


if __name__ == "__main__":
    sys.exit(tally(run, kind_of, is_shown, BATCH, *map(int, sys.argv[1:])))

"""Time `glm_path` and `glm_cv` against glmnet and adelie, each at its defaults.

All get the same 100 alphas, and in each round the best time of a short burst of calls. An error is
the largest (F - F*) / (F_null - F*) along the path, where F* is the lowest value that any of them
reaches, or aamd at a tight tolerance.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

import aamd
from bench import race, timing
from bench.contest import log
from bench.models import adelie, glmnet
from bench.models.path_workloads import (
    COX_GROUPS,
    GROUP_PATHS,
    GROUPS,
    PATHS,
    PathFit,
    PathWorkload,
)
from bench.models.paths import fit_aamd

CROSS_VALIDATED = ["nci60", "wide-lasso", "adult", "sms", "movielens", "reviews", "home-runs"]
_TIGHT_TOL = 1e-11

Entrants = dict[str, timing.Call]


def _paths(p: PathWorkload) -> Entrants:
    entrants: Entrants = {"aamd": partial(timing.best_of_burst, partial(fit_aamd, p))}
    if p.model.groups is None:
        entrants["glmnet"] = partial(glmnet.path, p.model, p.alphas, None, glmnet.DEFAULT_THRESH)
    # adelie's multinomial penalty always groups the classes, which is another model.
    # Cox paths are raced against glmnet alone.
    if adelie.is_available() and p.model.family not in ("multinomial", "cox"):
        entrants["adelie"] = partial(adelie.path, p.model, p.alphas, 1, adelie.DEFAULT_TOL)
    return entrants


def _cross_validations(p: PathWorkload) -> Entrants:
    w = p.model
    folds = np.random.RandomState(0).permutation(len(w.y)) % 10

    def ours() -> PathFit:
        fit = aamd.glm_cv(w.X, w.y, w.family, cv=folds, alphas=p.alphas, l1_ratio=w.l1_ratio).path
        return fit.coefs, fit.intercepts

    theirs = partial(
        glmnet.cross_validation, w, p.alphas, None, folds, False, glmnet.DEFAULT_THRESH
    )
    return {"aamd": partial(timing.best_of_burst, ours), "cv.glmnet": theirs}


def _race(
    name: str, p: PathWorkload, enter: Callable[[PathWorkload], Entrants], repeats: int
) -> list[str]:
    log(name)
    entrants = enter(p)
    runs = [{who: timing.measure(call) for who, call in entrants.items()} for _ in range(repeats)]
    seconds = {who: float(np.median([run[who][0] for run in runs])) for who in entrants}
    fits = [fit_aamd(p, tol=_TIGHT_TOL), *(fit for _, fit in runs[0].values())]
    optima = np.min([p.objectives(fit) for fit in fits], axis=0)
    peer = min(list(entrants)[1:], key=seconds.__getitem__)
    ours, theirs = (
        [timing.milliseconds(seconds[who]), f"{p.error(runs[0][who][1], optima):.0e}"]
        for who in ("aamd", peer)
    )
    return [name, p.model.size, *ours, peer, *theirs, f"{seconds[peer] / seconds['aamd']:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    groups = {
        group.replace("paths", "defaults"): list(names)
        for group, names in (GROUPS | COX_GROUPS | {"group-paths": GROUP_PATHS}).items()
    }
    groups["defaults-cv"] = [f"{name}-cv" for name in CROSS_VALIDATED]
    chosen, options = race.parse_choice(parser, dict(groups))
    rows = []
    for group, names in chosen.items():
        enter = _cross_validations if group == "defaults-cv" else _paths
        own = [
            _race(name, PATHS[name.replace("-cv", "-path")](), enter, options.repeats)
            for name in names
        ]
        rows += own + timing.summary_rows(group, [float(row[-1]) for row in own], 8)
    header = ["Workload", "Size", "aamd ms", "Error", "Faster peer", "Its ms", "Its error", "Ratio"]
    timing.print_table(header, rows)


if __name__ == "__main__":
    main()

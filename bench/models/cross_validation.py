"""Time 10-fold `aamd.glm_cv` against `cv.glmnet`, on the same folds and grid.

glmnet keeps the algorithm and `thresh` that `bench.models.paths` finds for the path, and runs on
the better of one and two processes. The rule is checked on the path that is fitted to all rows.
"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np

from bench import race
from bench.contest import Contest, search
from bench.models import glmnet, paths
from bench.models.path_workloads import PATHS, PathFit

PROBLEMS = {"sms-cv": "sms-path", "adult-cv": "adult-path"}


def _contest(name: str, options: argparse.Namespace) -> Contest:
    p = PATHS[PROBLEMS[name]]()
    w, path = p.model, paths.contest(p, options)
    folds = np.random.RandomState(0).permutation(len(w.y)) % 10

    def ours() -> PathFit:
        import aamd

        fit = aamd.glm_cv(w.X, w.y, w.family, cv=folds, alphas=p.alphas).path
        return fit.coefs, fit.intercepts

    peers, tolerances = {}, {}
    for variant, tol in list(search(path, options.settings).items())[:1]:
        for peer, forked in ((f"cv.{variant}", False), (f"cv.{variant}-2-processes", True)):
            peers[peer] = partial(glmnet.cross_validation, w, p.alphas, variant, folds, forked)
            tolerances[peer] = tol
    return replace(path, name=name, ours=ours, peers=peers, unthreaded=peers, tolerances=tolerances)


def main() -> None:
    chosen, options = race.parse_choice(race.argument_parser(__doc__), {"cv": PROBLEMS})
    race.report(chosen, partial(_contest, options=options), options)


if __name__ == "__main__":
    main()

"""Time `aamd.glm_path` against glmnet on 100-point paths, and against adelie on those with groups.

The rule is that of `bench.compare`, applied to the worst point of the path. F* at a point is the
lowest value that either solver reaches at a tight tolerance; `--settings` keeps it.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bench import r, race
from bench.contest import Contest, quiet, search
from bench.datasets import Array
from bench.models import adelie, glmnet
from bench.models.path_workloads import GROUP_PATHS, GROUPS, PATHS, PathFit, PathWorkload
from bench.timing import Timed

_TIGHT_THRESH = 1e-14
_TIGHT_TOL = 1e-10
_LIMIT = 60.0  # seconds for one path


def fit_aamd(p: PathWorkload, **options: Any) -> PathFit:
    import aamd

    w = p.model
    options |= {"alphas": p.alphas, "l1_ratio": w.l1_ratio, "groups": w.groups}
    path = aamd.glm_path(
        w.X, w.y, aamd.families.Cox("breslow") if w.family == "cox" else w.family, **options
    )
    return path.coefs, path.intercepts


def _peers(p: PathWorkload) -> dict[str, Callable[[float], Timed]]:
    if p.model.groups is not None:
        return {f"adelie-{n}-threads": partial(adelie.path, p.model, p.alphas, n) for n in (1, 2)}
    r.require("glmnet")
    variants = glmnet.VARIANTS[p.model.family]
    return {name: partial(glmnet.path, p.model, p.alphas, name) for name in variants}


def _optima(p: PathWorkload, options: argparse.Namespace) -> Array:
    peer, peer_path = next(iter(_peers(p).items()))
    solvers = {peer: lambda: peer_path(_TIGHT_THRESH).value}
    if not options.peers_only:
        solvers["aamd"] = partial(fit_aamd, p, tol=_TIGHT_TOL)
    section = f"{p.model.name} optima"
    with quiet():
        for name, solve in solvers.items():
            options.settings.get(section, name, lambda solve=solve: list(p.objectives(solve())))
    return np.min(list(options.settings.section(section).values()), axis=0)


def contest(p: PathWorkload, options: argparse.Namespace) -> Contest:
    peers = _peers(p)
    found = Contest(
        p.model.name,
        p.model.size,
        ours=partial(fit_aamd, p),
        peers=peers,
        error=partial(p.error, optima=_optima(p, options)),
        warm_up=lambda _: None,  # they warm themselves
        unthreaded=peers,
        first_tolerance=lambda _: glmnet.USUAL_THRESH,
        limit=_LIMIT,
    )
    if p.model.groups is None:
        return found
    # The search counts processor time, which would rule out adelie's second thread unheard.
    alone = search(replace(found, peers=dict(list(peers.items())[:1])), options.settings)
    return replace(found, tolerances={peer: tol for tol in alone.values() for peer in peers})


def main() -> None:
    chosen, options = race.parse_choice(
        race.argument_parser(__doc__), GROUPS | {"group-paths": GROUP_PATHS}
    )
    race.report(chosen, lambda name: contest(PATHS[name](), options), options)


if __name__ == "__main__":
    main()

"""Time `aamd.solve_glm` against the fastest peer on each workload.

The clock covers the whole call, from the user's arrays to (F - F*) <= 1e-8 (F_null - F*), with F
recomputed outside the solver. aamd runs at its defaults. Each peer runs warm, at the loosest
tolerance that is accurate enough and at the better of one and two threads. A ratio above 1 means
that aamd is faster. Compare times only within one run.
"""

import math
from functools import partial

from bench import race, timing
from bench.contest import Contest, log, quiet
from bench.datasets import MissingDataError
from bench.models import glmnet, peers
from bench.models.workloads import GROUPS, WORKLOADS, Workload

_LARGE_LIMIT = 45.0  # seconds for one fit of a large problem


def _contest(name: str) -> Contest:
    w = WORKLOADS[name]()
    return Contest(
        name,
        w.size,
        ours=partial(peers.fit_aamd, w),
        peers={peer: partial(peers.PEERS[peer], w) for peer in peers.applicable(w)},
        error=lambda fit: w.error(*fit),
        warm_up=lambda peer: peer in peers.GLMNET or peers.PEERS[peer](peers.miniature(w), 1e-6),
        unthreaded=peers.UNTHREADED,
        first_tolerance=lambda peer: glmnet.USUAL_THRESH if peer in peers.GLMNET else 1e-4,
        limit=_LARGE_LIMIT if w.is_large else Contest.limit,
    )


def _check_optimum(w: Workload, peers_only: bool) -> list[str]:
    """The lowest value that aamd and the first few peers reach at a tight tolerance, beside F*."""
    solvers = {peer: peers.PEERS[peer] for peer in peers.applicable(w)[:3]}
    if not peers_only:
        solvers["aamd"] = lambda w, tol: peers.fit_aamd(w, tol=tol, n_threads=1)
    values, limit = [], _LARGE_LIMIT if w.is_large else 10.0
    with quiet():
        for name, solve in solvers.items():
            solve(peers.miniature(w), 1e-6)
            outcome = timing.trial(partial(solve, w, 1e-11), lambda fit: w.objective(*fit), limit)
            values += [(outcome[1], name)] if outcome else []
    value, peer = min(values, default=(math.nan, "none finished"))
    error = (value - w.optimum) / (w.null_objective() - w.optimum)
    return [w.name, repr(w.optimum), repr(value), peer, f"{error:.1e}"]


def main() -> None:
    parser = race.argument_parser(__doc__)
    parser.add_argument("--check-optima", action="store_true", help="verify F* instead of timing")
    chosen, options = race.parse_choice(parser, GROUPS)
    if not options.check_optima:
        race.report(chosen, _contest, options)
        return
    rows = []
    for name in (name for names in chosen.values() for name in names):
        try:
            rows.append(_check_optimum(WORKLOADS[name](), options.peers_only))
        except MissingDataError as reason:
            log(f"skipped {name}: {reason}")
    timing.print_table(["Workload", "F*", "Lowest value", "Reached by", "Relative error"], rows)


if __name__ == "__main__":
    main()

"""Time `aamd.solve_glm` against the fastest peer on each workload.

The clock covers the whole call, from the user's arrays to (F - F*) <= 1e-8 (F_null - F*), with F
recomputed outside the solver. aamd runs at its defaults. Each peer runs warm, at the loosest
tolerance that is accurate enough and at the better of one and two threads. A ratio above 1 means
that aamd is faster. Compare times only within one run.
"""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from bench import timing
from bench.datasets import MissingDataError
from bench.models import peers
from bench.models.workloads import GROUPS, WORKLOADS, Workload

ACCURACY = 1e-8

_TOLERANCES = [float(f"{digit}e{power}") for power in range(4, -15, -1) for digit in (3, 1)]
_FIRST_LIMIT = 20.0  # seconds, until some peer has set a time to beat
_HOPELESS = 2.0  # a second thread cannot make up for more than this factor


@dataclass(frozen=True)
class Contest:
    """One problem and its solvers. Peers take a tolerance, and `error` judges any solution."""

    name: str
    size: str
    ours: Callable[[], Any]
    peers: dict[str, Callable[[float], Any]]
    error: Callable[[Any], float]
    warm_up: Callable[[str], object]  # makes the named peer import and compile, cheaply


@dataclass(frozen=True)
class Setting:
    peer: str
    tol: float
    threads: int


@contextmanager
def _quiet() -> Iterator[None]:
    """Peers warn freely at extreme tolerances; their answers are checked instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _loosest_tolerance(contest: Contest, peer: str, limit: float) -> tuple[float, float] | None:
    """(seconds, tolerance) at the loosest accurate tolerance, if it takes under `limit`."""
    loose, tight = -1, len(_TOLERANCES)  # the answer lies in (loose, tight]
    index, timeouts, found = _TOLERANCES.index(1e-4), 0, None
    while tight - loose > 1 and timeouts < 2:
        tol = _TOLERANCES[index]
        outcome = timing.trial(partial(contest.peers[peer], tol), contest.error, limit)
        if outcome is None:
            tight, timeouts = index, timeouts + 1
        elif outcome[1] <= ACCURACY:
            tight, found = index, (outcome[0], tol)
        elif outcome[0] > 0.7 * limit and found is None:
            return None  # already slow, and a tighter tolerance only adds to that
        else:
            loose = index
        # Bisect, but by at most two decades: very tight tolerances are costly to try.
        index = min(max((loose + tight) // 2, index - 4), index + 4)
    return found


def search(contest: Contest) -> list[Setting]:
    """The best settings of the two fastest peers."""
    found: list[tuple[float, float, str]] = []
    for peer in contest.peers:
        contest.warm_up(peer)
        limit = _HOPELESS * min(found)[0] if found else _FIRST_LIMIT
        try:
            outcome = _loosest_tolerance(contest, peer, limit)
        except ChildProcessError as error:
            _log(f"  {peer}: {error}")
            continue
        if outcome is None:
            _log(f"  {peer}: not accurate within {timing.milliseconds(limit)} ms")
        else:
            _log(f"  {peer}: {timing.milliseconds(outcome[0])} ms at tol {outcome[1]:g}")
            found.append((*outcome, peer))

    finalists = []
    for seconds, tol, peer in sorted(found)[:3]:
        if len(finalists) == 2 and seconds > 1.5 * min(found)[0]:
            break
        timed = []
        for threads in (1, 2) * (1 if seconds > 0.5 else 3):
            wall, solution = timing.measure(partial(contest.peers[peer], tol), threads)
            if contest.error(solution) <= ACCURACY:  # threads change the rounding
                timed.append((wall, peer, tol, threads))
        finalists += sorted(timed)[:1]
    return [Setting(*finalist[1:]) for finalist in sorted(finalists)[:2]]


def _settings(contest: Contest, file: Path | None) -> list[Setting]:
    cache = json.loads(file.read_text()) if file and file.exists() else {}
    if cache.get(contest.name):
        return [Setting(**entry) for entry in cache[contest.name]]
    settings = search(contest)
    if file:
        cache[contest.name] = [asdict(setting) for setting in settings]
        file.write_text(json.dumps(cache, indent=1) + "\n")
    return settings


def _race(contest: Contest, options: argparse.Namespace) -> tuple[list[str], float]:
    """A table row, and the ratio: 0 if aamd is inaccurate, NaN if one side did not run."""
    _log(contest.name)
    with _quiet():
        settings = _settings(contest, options.settings)
        entries: list[tuple[timing.Call, int | None]] = []
        for setting in settings:
            entries.append((partial(contest.peers[setting.peer], setting.tol), setting.threads))
    if not options.peers_only:
        entries.append((contest.ours, None))
        error = contest.error(contest.ours())  # outside `_quiet`: aamd's warnings matter

    with _quiet():
        for setting, entry in zip(settings, entries, strict=False):
            if not contest.error(timing.measure(*entry)[1]) <= ACCURACY:
                raise SystemExit(f"{setting} is no longer accurate: delete the settings file")
        times = timing.interleaved(entries, options.repeats)

    ours, rival, theirs, ratio = "-", "none is accurate", "-", math.nan
    if settings:
        best = min(range(len(settings)), key=times.__getitem__)
        rival = "{peer} (tol {tol:g}, threads {threads})".format(**asdict(settings[best]))
        theirs = timing.milliseconds(times[best])
    if not options.peers_only:
        ours = timing.milliseconds(times[-1])
        if not abs(error) <= ACCURACY:  # far below zero, it is F* that is wrong
            ours, ratio = f"{ours} (FAILED: error {error:.1e})", 0.0
        elif settings:
            ratio = times[best] / times[-1]
    shown = "-" if math.isnan(ratio) else f"{ratio:.2f}"
    return [contest.name, contest.size, ours, rival, theirs, shown], ratio


def report(groups: dict[str, Iterable[Callable[[], Contest]]], options: argparse.Namespace) -> None:
    """Build and run each contest, print one table, and exit with 1 if aamd was inaccurate."""
    rows, failed = [], False
    for group, builders in groups.items():
        ratios = []
        for build in builders:
            try:
                contest = build()
            except MissingDataError as reason:
                _log(f"skipped: {reason}")
                rows.append(["skipped", "", "", str(reason), "", ""])
                continue
            row, ratio = _race(contest, options)
            rows.append(row)
            ratios += [] if math.isnan(ratio) else [ratio]
        failed |= 0 in ratios
        if len(ratios) > 1:
            mean = 0 if 0 in ratios else geometric_mean(ratios)
            rows.append([f"**{group}**", "geometric mean", "", "", "", f"**{mean:.2f}**"])
            rows.append([f"**{group}**", "minimum", "", "", "", f"**{min(ratios):.2f}**"])
    timing.print_table(["Workload", "Size", "aamd ms", "Fastest peer", "Its ms", "Ratio"], rows)
    if failed:
        raise SystemExit(1)


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """The options that `report` reads."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--settings",
        type=Path,
        metavar="FILE",
        help="keep the searched peer settings here, so that a rerun times only the best two",
    )
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    parser.add_argument("--peers-only", action="store_true", help="do not run aamd")
    return parser


def _contest(name: str) -> Contest:
    w = WORKLOADS[name]()
    return Contest(
        name,
        w.size,
        ours=partial(peers.fit_aamd, w),
        peers={peer: partial(peers.PEERS[peer], w) for peer in peers.applicable(w)},
        error=lambda fit: w.error(*fit),
        warm_up=lambda peer: peers.PEERS[peer](peers.miniature(w), 1e-6),
    )


def _check_optimum(w: Workload) -> list[str]:
    """The lowest value that the first few peers reach at a tight tolerance, beside F*."""
    values = []
    with _quiet():
        for peer in peers.applicable(w)[:3]:
            solve = peers.PEERS[peer]
            solve(peers.miniature(w), 1e-6)
            outcome = timing.trial(partial(solve, w, 1e-11), lambda fit: w.objective(*fit), 10.0)
            values += [(outcome[1], peer)] if outcome else []
    value, peer = min(values, default=(math.nan, "none finished"))
    error = (value - w.optimum) / (w.null_objective() - w.optimum)
    return [w.name, repr(w.optimum), repr(value), peer, f"{error:.1e}"]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"groups ({', '.join(GROUPS)}) or workloads ({', '.join(WORKLOADS)}); default: all",
    )
    parser.add_argument("--check-optima", action="store_true", help="verify F* instead of timing")
    options = parser.parse_args()
    wanted = set(options.names or GROUPS)
    if unknown := wanted - {*GROUPS, *WORKLOADS}:
        parser.error(f"unknown group or workload: {', '.join(sorted(unknown))}")
    chosen = {
        group: [name for name in registry if wanted & {group, name}]
        for group, registry in GROUPS.items()
    }
    if not options.check_optima:
        report({g: [partial(_contest, n) for n in names] for g, names in chosen.items()}, options)
        return
    rows = []
    for name in (name for names in chosen.values() for name in names):
        try:
            rows.append(_check_optimum(WORKLOADS[name]()))
        except MissingDataError as reason:
            _log(f"skipped {name}: {reason}")
    timing.print_table(["Workload", "F*", "Lowest value", "Reached by", "Relative error"], rows)


if __name__ == "__main__":
    main()

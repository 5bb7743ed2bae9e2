"""Time contests and print their table, with the command line that the comparisons share."""

import argparse
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from bench import timing
from bench.cache import Cache
from bench.contest import ACCURACY, Contest, log, quiet, search
from bench.datasets import MissingDataError
from bench.r import MissingRError

_CLOSE = 1.5  # a peer's setting further than this behind the best is not timed again
_LONG = 5.0  # seconds: such a call averages the machine's noise itself, and is timed once


@dataclass
class _Runner:
    label: str
    call: timing.Call
    threads: int | None
    seconds: float
    error: float


def _first_run(contest: Contest, label: str, call: timing.Call, threads: int | None) -> _Runner:
    seconds, solution = timing.measure(call, threads)
    return _Runner(label, call, threads, seconds, contest.error(solution))


def _rivals(contest: Contest, cache: Cache) -> list[_Runner]:
    """The accurate settings of the peers that are close to the fastest in a first run."""
    runners = []
    for peer, tol in search(contest, cache).items():
        contest.warm_up(peer)
        call = partial(contest.peers[peer], tol)
        for threads in [None] if peer in contest.unthreaded else [1, 2]:
            label = f"{peer} (tol {tol:g}{f', threads {threads}' if threads else ''})"
            runner = _first_run(contest, label, call, threads)
            if runner.error <= ACCURACY:
                runners.append(runner)
            elif threads != 2:  # a second thread may change the rounding
                raise SystemExit(f"{label} is no longer accurate: delete the settings file")
    return [r for r in runners if r.seconds <= _CLOSE * min(r.seconds for r in runners)]


def _race(contest: Contest, options: argparse.Namespace) -> tuple[list[str], float]:
    """A table row, and the ratio: 0 if aamd is inaccurate, NaN if one side did not run."""
    log(contest.name)
    # Outside `quiet`: aamd's warnings matter.
    aamd = None if options.peers_only else _first_run(contest, "aamd", contest.ours, None)
    with quiet():
        rivals = _rivals(contest, options.settings)
        short = [r for r in [*rivals, aamd] if r and r.seconds < _LONG]
        times = timing.interleaved([(r.call, r.threads) for r in short], options.repeats)
    for runner, seconds in zip(short, times, strict=False):
        runner.seconds = seconds

    ours, rival, theirs, ratio = "-", "none is accurate in time", "-", math.nan
    if best := min(rivals, key=lambda r: r.seconds, default=None):
        rival, theirs = best.label, timing.milliseconds(best.seconds)
    if aamd:
        ours = timing.milliseconds(aamd.seconds)
        if not abs(aamd.error) <= ACCURACY:  # far below zero, it is F* that is wrong
            ours, ratio = f"{ours} (FAILED: error {aamd.error:.1e})", 0.0
        elif best:
            ratio = best.seconds / aamd.seconds
        else:
            theirs, ratio = f"> {timing.milliseconds(contest.limit)}", contest.limit / aamd.seconds
    shown = "-" if math.isnan(ratio) else f"{'' if best or not ratio else '> '}{ratio:.2f}"
    return [contest.name, contest.size, ours, rival, theirs, shown], ratio


def report(
    groups: Mapping[str, Iterable[str]],
    build: Callable[[str], Contest],
    options: argparse.Namespace,
) -> None:
    """Build and run each contest, print one table, and exit with 1 if aamd was inaccurate."""
    rows, failed = [], False
    for group, names in groups.items():
        ratios = []
        for name in names:
            try:
                row, ratio = _race(build(name), options)
            except (MissingDataError, MissingRError) as reason:
                log(f"skipped: {reason}")
                rows.append([name, "skipped", "", str(reason), "", ""])
                continue
            rows.append(row)
            ratios += [] if math.isnan(ratio) else [ratio]
        failed |= 0 in ratios
        rows += timing.summary_rows(group, ratios, 6)
    timing.print_table(["Workload", "Size", "aamd ms", "Fastest peer", "Its ms", "Ratio"], rows)
    if failed:
        raise SystemExit(1)


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """The options that `report` reads."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--settings",
        type=Cache,
        default=Cache(),
        metavar="FILE",
        help="keep what was searched here, so that a rerun times only the fastest peers",
    )
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    parser.add_argument("--peers-only", action="store_true", help="do not run aamd")
    return parser


def parse_choice(
    parser: argparse.ArgumentParser, groups: Mapping[str, Iterable[str]]
) -> tuple[dict[str, list[str]], argparse.Namespace]:
    """The workloads of each group that the command line names, and its other options."""
    known = [*groups, *(name for names in groups.values() for name in names)]
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; default: all")
    options = parser.parse_args()
    wanted = set(options.names or groups)
    if unknown := wanted - set(known):
        parser.error(f"unknown group or workload: {', '.join(sorted(unknown))}")
    return {g: [n for n in names if wanted & {g, n}] for g, names in groups.items()}, options

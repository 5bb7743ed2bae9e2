"""A problem with its solvers, and the search for each peer's loosest accurate tolerance."""

import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from bench import timing
from bench.cache import Cache
from bench.r import MissingRError

ACCURACY = 1e-8

_TOLERANCES = [float(f"{digit}e{power}") for power in range(4, -17, -1) for digit in (3, 1)]
_HOPELESS = 2.0  # a second thread cannot make up for more than this factor
_NOISE = 1.5  # nor can chance for more than this


@dataclass(frozen=True)
class Contest:
    """One problem and its solvers. Peers take a tolerance, and `error` judges any solution."""

    name: str
    size: str
    ours: Callable[[], Any]
    peers: dict[str, Callable[[float], Any]]
    error: Callable[[Any], float]
    warm_up: Callable[[str], object]  # makes the named peer import and compile, cheaply
    unthreaded: Collection[str] = ()  # peers on which a limit of threads has no effect
    first_tolerance: Callable[[str], float] = lambda peer: 1e-4  # where a search starts
    limit: float = 20.0  # seconds for a trial at most
    tolerances: dict[str, float] | None = None  # given, where there is nothing to search


@contextmanager
def quiet() -> Iterator[None]:
    """Peers warn freely at extreme tolerances; their answers are checked instead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _loosest_tolerance(
    contest: Contest, peer: str, limit: float, cache: Cache
) -> tuple[float, float] | None:
    """(seconds, tolerance) at the loosest accurate tolerance, if it takes under `limit`."""

    def trial(tol: float) -> tuple[float, float] | None:
        with quiet():
            contest.warm_up(peer)
            return timing.trial(partial(contest.peers[peer], tol), contest.error, limit)

    loose, tight = -1, len(_TOLERANCES)  # the answer lies in (loose, tight]
    index, timeouts, found = _TOLERANCES.index(contest.first_tolerance(peer)), 0, None
    while tight - loose > 1 and timeouts < 2:
        tol = _TOLERANCES[index]
        outcome = cache.get(contest.name, f"{peer} at {tol:g}", partial(trial, tol))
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


def search(contest: Contest, cache: Cache) -> dict[str, float]:
    """The tolerances of up to three peers that may be the fastest, the likeliest first."""
    if contest.tolerances is not None:
        return contest.tolerances
    found: list[tuple[float, str, float]] = []
    for peer in contest.peers:
        allowance = _NOISE if peer in contest.unthreaded else _HOPELESS
        limit = min(allowance * min(found)[0], contest.limit) if found else contest.limit
        try:
            outcome = _loosest_tolerance(contest, peer, limit, cache)
        except (ChildProcessError, MissingRError) as error:
            log(f"  {peer}: {error}")
            continue
        if outcome is None:
            log(f"  {peer}: not accurate within {timing.milliseconds(limit)} ms")
        else:
            log(f"  {peer}: {timing.milliseconds(outcome[0])} ms at tol {outcome[1]:g}")
            found.append((outcome[0], peer, outcome[1]))
    close = (entry for entry in sorted(found)[:3] if entry[0] <= _HOPELESS * min(found)[0])
    return {peer: tol for _, peer, tol in close}

"""Fits on a Dask cluster of two single-threaded worker processes on loopback.

Counts the rounds on raw Adult, races dask-glm, fits files that exceed the workers' memory, and
projects those costs to a billion rows.
"""

import argparse
import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import aamd
from aamd._dask.table import Rounds
from bench import datasets, timing
from bench.datasets import Array

Row = list[str]

WORKERS = 2
# dask-glm's L-BFGS ends by itself soon after this.
ACCURACY = 1e-6
# A peer is stopped once it has taken this many times as long as aamd.
PATIENCE = 12

MEMORY_LIMIT = 400e6
FILES, FILE_ROWS, FEATURES = 100, 40_000, 100

PROJECTED_ROWS, PROJECTED_CORES, PROJECTED_BLOCK_ROWS = 10**9, 128, 500_000


@contextmanager
def _cluster(memory_limit: float | str = "auto") -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _spread(X: Array, y: Array, blocks: int = 8) -> Any:
    rows = math.ceil(len(y) / blocks)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        arrays = dask.persist(da.from_array(X, (rows, -1)), da.from_array(y, rows))
    wait(arrays)
    return arrays


def _rounds(X: Any, y: Any, **options: Any) -> list[float]:
    """The seconds that each round of a logistic fit takes."""
    times: list[float] = []
    total = Rounds.total

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        reply = total(*arguments)
        times.append(time.perf_counter() - start)
        return reply

    with mock.patch.object(Rounds, "total", timed):
        if not aamd.solve_glm(X, y, "logistic", **options).success:
            raise SystemExit("aamd did not converge")
    return times


class _Finished(Exception):
    pass


class _Referee:
    """Ends a peer's run at its first accurate iterate, which spares it a search for a tolerance."""

    def __init__(self, error: Any, limit: float) -> None:
        self.error, self.limit = error, limit
        self.seconds = math.inf
        self.start = time.perf_counter()

    def __call__(self, w: Any) -> Any:
        elapsed = time.perf_counter() - self.start
        if elapsed > self.limit:
            raise _Finished
        if self.error(np.asarray(w)) <= ACCURACY:
            self.seconds = elapsed
            raise _Finished
        self.start = time.perf_counter() - elapsed  # judging is off the clock
        return w


def _run_peer(solver: str, X: Any, y: Any, alpha: float, l1: bool, referee: _Referee) -> None:
    """dask-glm has no callbacks, so the referee listens to a function that sees each iterate."""
    from dask_glm import algorithms, regularizers

    penalty = regularizers.L1() if l1 else regularizers.L2()
    prox, dot = penalty.proximal_operator, algorithms.dot
    options = {"regularizer": penalty, "lamduh": alpha * len(y), "max_iter": 10**6, "tol": 0}
    if solver == "lbfgs":
        lbfgs = partial(algorithms.fmin_l_bfgs_b, callback=referee, factr=0)
        hook = mock.patch.object(algorithms, "fmin_l_bfgs_b", lbfgs)
    elif solver == "newton":
        hook = mock.patch.object(algorithms, "dot", lambda X, w: dot(X, referee(w)))
    else:
        hook = mock.patch.object(penalty, "proximal_operator", lambda w, t: referee(prox(w, t)))
    with hook, suppress(_Finished), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # `normalize` would change the objective; the columns are standardized already.
        getattr(algorithms, solver)(X, y, normalize=False, abstol=0, reltol=0, **options)


def _race(name: str, X: Array, y: Array, alpha: float, l1: bool, solvers: list[str]) -> Row:
    # dask-glm's intercept is a column of ones, penalized like the others.
    X = np.column_stack([datasets.standardized(X), np.ones(len(y))])
    model = {"alpha": alpha, "l1_ratio": float(l1), "fit_intercept": False}

    def objective(w: Array) -> float:
        t = X @ w
        penalty = np.abs(w).sum() if l1 else w @ w / 2
        return float(np.mean(np.logaddexp(0, t) - y * t) + alpha * penalty)

    optimum = objective(aamd.solve_glm(X, y, "logistic", **model, tol=1e-11).coef)

    def error(w: Array) -> float:
        return (objective(w) - optimum) / (math.log(2) - optimum)

    data = _spread(X, y)
    fit = partial(aamd.solve_glm, *data, "logistic", **model, tol=ACCURACY)
    if not error(fit().coef) <= ACCURACY:
        raise SystemExit(f"aamd is inaccurate on {name}")
    (ours,) = timing.interleaved([(fit, 1)], 3)

    times: dict[str, float] = {}
    for solver in solvers:
        # One step first, so that the workers have imported what the solver needs.
        for limit in 0.1, min([PATIENCE * ours, *times.values()]):
            referee = _Referee(error, limit)
            timing.measure(partial(_run_peer, solver, *data, alpha, l1, referee), 1)
        times[solver] = referee.seconds
    best = min(solvers, key=times.__getitem__)
    verdict = f"{times[best] / ours:.1f}x: {ours:.2f} s against {times[best]:.2f} s (`{best}`)"
    if math.isinf(times[best]):
        verdict = f"over {PATIENCE}x: {ours:.2f} s, and no solver is accurate in time"
    return [f"Speed over dask-glm, {name}", verdict]


def _adult() -> Iterator[Row]:
    X, y = datasets.adult_one_hot(scaled=False)
    data = _spread(X, y)
    yield ["Rounds on raw Adult, ridge", str(len(_rounds(*data, alpha=1 / len(y))))]
    yield ["Rounds on raw Adult, L1", str(len(_rounds(*data, alpha=1e-3, l1_ratio=1)))]
    yield _race("ridge", X, y, 1 / len(y), False, ["lbfgs", "admm", "proximal_grad"])
    yield _race("L1", X, y, 1e-3, True, ["admm", "proximal_grad"])
    # One-hot Adult has no optimum without a penalty, and `newton` takes none.
    yield _race("no penalty", *datasets.adult14(), 0.0, False, ["newton", "lbfgs"])


def _scheduling() -> tuple[float, float]:
    """Seconds for a round and for each block in it, from blocks that take no time to compute.

    They are not cached, so that a round is a graph, as it is for the data on disk.
    """
    X, y = datasets.tall(2560, FEATURES)
    with dask.config.set({"aamd.cache-fraction": 0}):
        few, many = (median(_rounds(*_spread(X, y, blocks), alpha=0.01)) for blocks in (2, 128))
    per_block = (many - few) / 126
    return few - 2 * per_block, per_block


def _write_block(directory: Path, index: int) -> None:
    rng = np.random.default_rng(index)
    # A common factor correlates the columns.
    X = rng.standard_normal((FILE_ROWS, FEATURES)) + rng.standard_normal((FILE_ROWS, 1))
    w = np.random.default_rng(FILES).standard_normal(FEATURES) / np.sqrt(FEATURES)
    np.save(directory / f"X{index}.npy", X)
    np.save(directory / f"y{index}.npy", (X @ w + rng.logistic(size=FILE_ROWS) > 0).astype(float))


def _read(directory: Path, name: str, shape: tuple[int, ...]) -> Any:
    blocks = (dask.delayed(np.load)(directory / f"{name}{i}.npy", "r") for i in range(FILES))
    return da.concatenate([da.from_delayed(block, shape, float) for block in blocks])


def _peak_memory(dask_worker: Any) -> float:
    return float(max(dask_worker.monitor.quantities["memory"]))


def _on_disk(parent: Path | None, per_round: float, per_block: float) -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory(dir=parent) as directory,
        _cluster(MEMORY_LIMIT) as client,
    ):
        client.gather(client.map(partial(_write_block, Path(directory)), range(FILES)))
        X = _read(Path(directory), "X", (FILE_ROWS, FEATURES))
        times = _rounds(X, _read(Path(directory), "y", (FILE_ROWS,)), alpha=1 / len(X))
        peak = max(client.run(_peak_memory).values())

    size = (
        f"{X.nbytes / 1e9:.1f} GB, {X.nbytes / (WORKERS * MEMORY_LIMIT):.0f}x the workers' memory"
    )
    yield [f"On disk, {len(X):,} x {FEATURES}", size]
    yield ["On disk, fit", f"{sum(times):.1f} s in {len(times)} rounds"]
    yield ["On disk, a worker's peak memory", f"{peak / 1e6:.0f} MB of {MEMORY_LIMIT / 1e6:.0f} MB"]

    # Scheduling is left in this cost too, which errs on the slow side.
    per_row = sum(times) * WORKERS / (len(times) * len(X))
    yield ["Cost of a round: reading and arithmetic", f"{per_row * 1e9:.0f} ns a row on one core"]
    work = PROJECTED_ROWS * per_row / PROJECTED_CORES
    scheduling = per_round + per_block * PROJECTED_ROWS / PROJECTED_BLOCK_ROWS
    yield [
        f"**Projection**, {PROJECTED_ROWS:,} x {FEATURES} on {PROJECTED_CORES} cores",
        f"{len(times)} x ({work:.1f} s + {scheduling:.1f} s of scheduling)"
        f" = {len(times) * (work + scheduling):.0f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directory", type=Path, help="where to put 3.2 GB of temporary files")
    options = parser.parse_args()
    with _cluster():
        per_round, per_block = _scheduling()
        try:
            rows = list(_adult())
        except datasets.MissingDataError as reason:
            rows = [["Adult", f"skipped: {reason}"]]
    *fit, cost, projection = _on_disk(options.directory, per_round, per_block)
    overhead = f"{timing.milliseconds(per_round)} ms + {timing.milliseconds(per_block)} ms a block"
    rows += [*fit, ["Cost of a round: scheduling", overhead], cost, projection]
    timing.print_table(["Measure", "Result"], rows)


if __name__ == "__main__":
    main()

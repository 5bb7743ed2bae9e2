"""Time the way from a DataFrame to clustered errors beside absorbed effects, against fereg and
fixest.

Errors are clustered on the first factor. The last columns compare aamd's answer with pyfixest's.
"""

import argparse
import ctypes
import multiprocessing
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import aamd
from bench import timing
from bench.contest import quiet
from bench.models import fixest
from bench.models.panels import PANELS, Panel, crossed
from bench.models.scaling import peak_resident_bytes


def ours(panel: Panel) -> aamd.GLMResult:
    clusters = panel.factors[0]
    return aamd.glm(
        panel.formula, panel.table, panel.family, covariance="robust", clusters=clusters
    )


def _peer(package: Any, panel: Panel, **options: Any) -> Any:
    fit = {
        "gaussian": package.feols,
        "poisson": package.fepois,
        "logistic": partial(package.feglm, family="logit"),
    }[panel.family]
    vcov = {"CRV1": panel.factors[0]}
    return fit(panel.formula, data=panel.table, vcov=vcov, fixef_rm="none", lean=True, **options)


def _distances(panel: Panel, result: aamd.GLMResult) -> list[str]:
    import pyfixest

    demeaner = pyfixest.LsmrDemeaner(fixef_atol=1e-12, fixef_btol=1e-12, fixef_maxiter=100_000)
    tight = {} if panel.family == "gaussian" else {"iwls_tol": 1e-12, "iwls_maxiter": 100}
    reference = _peer(pyfixest, panel, demeaner=demeaner, **tight)
    slopes, errors = (own[result.names].to_numpy() for own in (reference.coef(), reference.se()))
    apart = np.abs(result.coef - slopes) / errors, np.abs(result.std_errors / errors - 1)
    return [f"{own.max():.0e}" for own in apart]


def _race(name: str, panel: Panel, repeats: int, checks: bool) -> list[str]:
    import fereg

    if not (result := ours(panel)).success:
        raise SystemExit(f"{name}: {result.message}")
    peers = [(partial(_peer, fereg, panel, nthreads=threads), None) for threads in (1, 2)]
    with quiet():
        peers[-1][0]()
        seconds, *theirs = timing.interleaved([(partial(ours, panel), None), *peers], repeats)
        distances = _distances(panel, result) if checks else ["", ""]
    levels = ", ".join(f"{panel.table[factor].nunique():,}" for factor in panel.factors)
    errors = fixest.errors_by(panel.factors[0])
    in_r = fixest.coefficients(panel.formula, panel.table, panel.family, errors).seconds
    times = map(timing.milliseconds, (seconds, min(theirs), in_r))
    return [
        name,
        f"{len(panel.table):,}",
        levels,
        *times,
        f"{min(*theirs, in_r) / seconds:.2f}",
        *distances,
    ]


def _growth(rows: int, family: str) -> tuple[float, float, float]:
    """The least seconds of a fit in new memory, and of one that reuses what the last one freed;
    and the peak of the extra memory over the table's."""
    ours(crossed(1000, (100, 10), family))
    fit = partial(ours, panel := crossed(rows, (rows // 10, rows // 1000), family))
    trim, times = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None), []
    trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = peak_resident_bytes()
    for turn in range(8):
        if turn < 4:
            trim(0)
        start = time.perf_counter()
        fit()
        times.append(time.perf_counter() - start)
    memory = (peak_resident_bytes() - before) / panel.table.memory_usage().sum()
    return min(times[:4]), min(times[4:]), memory


def _print_growth() -> None:
    rows = []
    for family in "gaussian", "poisson":
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            sizes = (1_000_000, family), (10_000_000, family)
            small, large = pool.starmap(_growth, sizes, chunksize=1)
        times = map(timing.milliseconds, (small[0], large[0]))
        growths = (f"{large[k] / small[k]:.1f}" for k in (0, 1))
        rows.append([family, *times, *growths, f"{large[2]:.2f}"])
    header = ["Family", "ms at 10⁶ rows", "ms at 10⁷ rows", "Growth", "When repeated"]
    timing.print_table([*header, "Extra memory / table"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(PANELS)} and growth; default all")
    parser.add_argument("--repeats", type=int, default=3, help="timed rounds (default: 3)")
    parser.add_argument("--no-check", action="store_true", help="leave pyfixest out")
    options = parser.parse_args()
    groups, rows = options.groups or [*PANELS, "growth"], []
    for group in filter(PANELS.__contains__, groups):
        own = [
            _race(name, make(), options.repeats, not options.no_check)
            for name, make in PANELS[group].items()
        ]
        rows += own + timing.summary_rows(group, [float(row[6]) for row in own], 9, 6)
    header = ["Workload", "Rows", "Levels", "aamd ms", "fereg ms", "fixest ms", "Ratio"]
    if rows:
        timing.print_table([*header, "Slopes apart, in errors", "Errors differ by"], rows)
    if "growth" in groups:
        _print_growth()


if __name__ == "__main__":
    main()

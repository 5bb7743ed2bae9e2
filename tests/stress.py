"""Seeded random models, each checked against an independent solution.

    python -m tests.stress --count 10000 [--first SEED] [--jobs N]

Each problem is solved at the defaults, and again stopped early. The run fails on a crash, a hang,
a false claim, or fewer than 99.9% converged; or 98% of those that have one of the `twists`, many of
which are beyond a double's digits. In `tests.support`, `reference.Problem.measure` states the
allowance for rounding, and `drawn(seed)` here rebuilds a problem. Seeds from 10,000,000 on draw the
other links, the ordinal family and the squared hinge.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

import aamd
from tests.support.link_references import ORDINAL
from tests.support.problems import FAMILIES, LINKS, PENALTIES, RELATIVES, random_problem
from tests.support.reference import find_faults, find_wrong_coefficients
from tests.support.twists import TWISTS, plain, twisted

HANG_SECONDS = 300
UNCONVERGED = "not converged"
EVERY_FAMILY = (*FAMILIES, *RELATIVES, *LINKS)
FIRST_OF_LINKS = 10_000_000


def drawn(seed):
    families = (*LINKS,) if seed >= FIRST_OF_LINKS else (*FAMILIES, *RELATIVES)
    return random_problem(seed, families[seed % len(families)])


@dataclass
class Outcome:
    seed: int
    traits: dict
    separable: bool = False
    faults: dict = field(default_factory=dict)
    seconds: float = 0.0

    def __str__(self):
        traits = " ".join(f"{name}={value}" for name, value in self.traits.items())
        faults = "; ".join(f"{kind} ({text})" for kind, text in self.faults.items())
        return f"seed {self.seed}: {faults}\n    {traits}"


def without_aliases(problem, result):
    """A float32 column that others explain to its rounding is no part of the model."""
    listed = [j for code, _, columns in result._remarks if code == "aliased" for j in columns]
    X = problem.X.copy()
    rows = (
        np.ones(len(problem.y), bool)
        if problem.sample_weight is None
        else problem.sample_weight > 0
    )
    design = np.c_[problem.X[rows], np.ones(rows.sum())]
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    for j in listed:
        others = np.delete(design, j, axis=1)
        if (
            np.linalg.norm(design[:, j] - others @ np.linalg.lstsq(others, design[:, j], 1e-9)[0])
            < 1e-6
        ):
            X[:, j] = 0
    return replace(problem, X=X)


def check(seed, twists=True):
    began = time.process_time()
    problem, matrix, traits = drawn(seed)
    case, twist = twisted(seed, problem, matrix) if twists else (plain(problem, matrix), "none")
    problem = case.problem
    outcome = Outcome(seed, traits | {"twist": twist, "size": "{}x{}".format(*matrix.shape)})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", aamd.ConvergenceWarning)
            result = case.solve()
            limit = seed % max(min(result.nit, 40), 1)
            early = case.solve(max_iter=limit)
    except Exception as error:
        outcome.faults["exception"] = repr(error)
        return outcome

    if twist == "absorbed" and result.n_dropped:  # The objective is then that of the other rows.
        outcome.separable = True
        return outcome
    if "Nearly dependent columns" in result.message:  # It names them, and claims no gap.
        outcome.faults[UNCONVERGED] = result.message
        return outcome
    given = problem
    problem = without_aliases(problem, result) if traits["dtype"] == "float32" else problem
    # Any feasible point is a valid witness, so the reference may start from the answer.
    # Least squares cannot go below zero, and there the reference would chase rounding for minutes.
    exact = problem.family == "gaussian" and problem.objective(result.x) < 1e-16 * problem.y.var()
    witness = result.x if exact or result.status == "unbounded" else problem.solve(result.x)
    with np.errstate(all="ignore"):
        others = () if result.status == "unbounded" else map(problem.solve, case.starts)
        witness = min(
            (witness, *others), key=lambda x: np.nan_to_num(problem.objective(x), nan=np.inf)
        )
    if problem.family == "cox":  # The loss must then have vanished.
        outcome.separable = result.status == "unbounded" and problem.objective(result.x) < 1e-6
    elif problem.family in ("logistic", "probit", "cloglog", "multinomial", *ORDINAL):
        left = problem.objective(witness) - problem.penalty(problem.origin)
        suspect = result.status == "unbounded" or left < 1e-6
        outcome.separable = suspect and problem.is_separable(witness)
    ending = f"{result.status} after {result.nit} steps, fun {result.fun:.3g}, gap {result.gap}"
    if outcome.separable != (result.status == "unbounded"):
        outcome.faults["missed separation" if outcome.separable else "false unbounded"] = ending
    elif not outcome.separable and not result.success:
        outcome.faults[UNCONVERGED] = ending
    if result.success and not result.separating:
        outcome.faults |= find_wrong_coefficients(problem, result.x, witness)
    for prefix, stated, own in ("", problem, result), ("early ", given, early):
        if not case.has_objective or (twist == "path" and own.gap is not None):
            # A path's `fun` may come from a Gram matrix, and is then only as accurate as its gap.
            fun = float(stated.objective(own.x))
            if not case.has_objective or abs(fun - own.fun) <= own.gap:
                own = replace(own, fun=fun)
        for kind, text in find_faults(stated, own, witness).items():
            outcome.faults[prefix + kind] = text
    outcome.seconds = time.process_time() - began
    return outcome


def _serve(seeds, pipe):
    for seed in seeds:
        pipe.send(check(seed))


def _supervise(seeds):
    """Checks the seeds in a child process, which is replaced if it dies or hangs."""
    context, outcomes = multiprocessing.get_context("spawn"), []
    while len(outcomes) < len(seeds):
        receiver, sender = context.Pipe(duplex=False)
        remaining = seeds[len(outcomes) :]
        child = context.Process(target=_serve, args=(remaining, sender), daemon=True)
        child.start()
        sender.close()
        for seed in remaining:
            try:
                outcome = receiver.recv() if receiver.poll(HANG_SECONDS) else "hang"
            except EOFError:
                outcome = "crash"
            lost = isinstance(outcome, str)
            if lost:
                outcome = Outcome(
                    seed, drawn(seed)[2] | {"twist": ""}, faults={outcome: "no answer"}
                )
            outcomes.append(outcome)
            if outcome.faults:
                print(outcome, flush=True)
            if lost:
                break
        child.kill()
        child.join()
    return outcomes


def _tally(outcomes):
    """Problems, separable ones, converged ones, and those with any other fault."""
    regular = [outcome for outcome in outcomes if not outcome.separable]
    converged = sum(not outcome.faults for outcome in regular)
    wrong = sum(bool(outcome.faults.keys() - {UNCONVERGED}) for outcome in outcomes)
    return len(outcomes), len(outcomes) - len(regular), converged, wrong


def report(outcomes):
    """Prints the summary, and returns whether the run meets the requirements."""
    row = "{:<18}{:>10}{:>11}{:>11}{:>7}".format
    print("\n" + row("", "problems", "separable", "converged", "wrong"))
    twists = "none", *(twist.__name__ for twist in TWISTS)
    for trait, values in ("family", EVERY_FAMILY), ("penalty", PENALTIES), ("twist", twists):
        for value in values:
            print(row(value, *_tally([o for o in outcomes if o.traits[trait] == value])))
    total, separable, converged, wrong = _tally(outcomes)
    print(row("all", total, separable, converged, wrong) + "\n")
    for kind in Counter(kind for outcome in outcomes for kind in outcome.faults):
        print(f"{kind}:", *sorted(o.seed for o in outcomes if kind in o.faults))
    share = converged / max(total - separable, 1)
    slowest = max(outcomes, key=lambda outcome: outcome.seconds)
    print(f"{share:.2%} of the problems that are not separable converged to a verified answer.")
    print(
        f"{sum(outcome.seconds for outcome in outcomes):.0f} CPU seconds, checks included; "
        f"the slowest is seed {slowest.seed} with {slowest.seconds:.1f}."
    )
    for least, has_twist in (0.999, False), (0.98, True):
        own = [o for o in outcomes if (o.traits["twist"] != "none") == has_twist]
        total, separable, converged, _ = _tally(own)
        if converged < least * (total - separable):
            return False
    return wrong == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=10_000, help="how many problems")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes")
    options = parser.parse_args()
    if min(options.count, options.jobs) < 1:
        parser.error("--count and --jobs must be positive")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    seeds = range(options.first, options.first + options.count)
    with ThreadPoolExecutor(options.jobs) as pool:
        parts = pool.map(_supervise, [seeds[job :: options.jobs] for job in range(options.jobs)])
        return report([outcome for part in parts for outcome in part])


if __name__ == "__main__":
    sys.exit(not main())

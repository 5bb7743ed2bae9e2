"""python -m tests.formulas [COUNT [FIRST SEED]]: checks generated formulas, and counts outcomes."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.formulas.checks import check
from tests.formulas.generate import draw
from tests.formulas.in_r import fit_in_r

BATCH = 50


def run(seeds):
    cases = [draw(seed) for seed in seeds]
    references, outcomes = fit_in_r(cases), Counter()
    for case in cases:
        try:
            outcomes[check(case, references.get(case.seed))] += 1
        except Exception as error:
            outcomes["FAILED"] += 1
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            print(
                f"seed {case.seed}: {case.ours} {case.family} {case.arguments}\n  {reason}",
                flush=True,
            )
    return outcomes


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["5000", "0"][len(sys.argv) - 1 :]])
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        total = sum(
            pool.map(run, (seeds[k : k + BATCH] for k in range(0, count, BATCH))), Counter()
        )
    print(dict(total.most_common()))
    sys.exit(total["FAILED"] > 0)

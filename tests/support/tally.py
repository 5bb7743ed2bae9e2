"""The command of a comparison with R on generated models."""

from collections import Counter


def tally(run, kind_of, is_shown, batch, count=1000, first=0):
    """`run` gives (case, outcome, details) for each of its seeds. True if any is a fault."""
    outcomes = Counter()
    for start in range(first, first + count, batch):
        seeds = range(start, min(start + batch, first + count))
        for seed, (case, outcome, details) in zip(seeds, run(seeds), strict=True):
            outcomes[kind_of(case), outcome] += 1
            if is_shown(outcome):
                print(f"seed {seed}: {case}: {outcome}: {details}", flush=True)
    print(*sorted(outcomes.items()), sep="\n")
    return any(outcome == "fault" for _, outcome in outcomes)

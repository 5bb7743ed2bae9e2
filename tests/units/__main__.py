"""python -m tests.units SEEDS TABLES FIRST: generated rescalings from that seed on, and real tables
from that place on against cv.glmnet."""

import sys

from tests.units import against_glmnet, rescaling

seeds, tables, first = map(int, sys.argv[1:])
failed = 0
for seed in range(first, first + seeds):
    try:
        rescaling.check(seed)
    except AssertionError as error:
        failed += 1
        print(seed, " ".join(str(error).split())[:300])
print(f"{seeds - failed} of {seeds} rescalings change nothing")
ratios = against_glmnet.score_ratios(against_glmnet.models(first, tables))
print(ratios.describe().round(3), ratios[(ratios > 1.02).any(axis=1)].round(3), sep="\n\n")
print("Over 2% better:", (ratios < 0.98).sum().to_dict(), "worse:", (ratios > 1.02).sum().to_dict())
sys.exit(bool(failed or (ratios.drop(columns="elastic net") > 1.02).any(axis=None)))

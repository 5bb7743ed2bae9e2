"""python -m tests.conclusions COUNT FIRST_SEED: how generated designs end, and how often each test
rejects a true null at 5%."""

import sys

import pandas as pd

from tests.conclusions.checks import FAULT, by_jackknife, run

count, first = map(int, sys.argv[1:])
outcomes = run(range(first, first + count))
table = pd.DataFrame(
    {"errors": own.case.errors, "ending": own.ending, "ours": own.ours, "theirs": own.theirs}
    for own in outcomes
)
print(table.ending.value_counts().to_string(), end="\n\n")
tested = table.dropna().set_index("errors")[["ours", "theirs"]] < 0.05
print(tested.groupby("errors").mean().round(3).assign(cases=tested.groupby("errors").size()))
cases = [own.case for own in outcomes if own.ours == own.ours and own.theirs == own.theirs]
resampled = pd.Series(map(by_jackknife, cases), [case.errors for case in cases]).dropna() < 0.05
print("By the jackknife", resampled.groupby(level=0).agg(["mean", "size"]).round(3), sep="\n")
faults = [own for own in outcomes if own.ending.startswith(FAULT)]
for own in faults:
    print(own.case.seed, own.case.family, own.case.errors, own.case.formula, own.ending)
sys.exit(bool(faults))

"""Run the paper's experiments, and write the figures and the tables of docs/paper.md."""

import argparse
import sys
from pathlib import Path

from bench.datasets import MissingDataError
from bench.paper import figures, native, tables, yardstick
from bench.paper.experiments import FULL, SMALL


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    parser.add_argument("--small", action="store_true", help="random data, for a quick check")
    parser.add_argument("--output", type=Path, help="default: docs, or build/paper with --small")
    options = parser.parse_args()
    output = options.output or native.ROOT / ("build/paper" if options.small else "docs")
    experiments = SMALL if options.small else FULL
    try:
        loaded = [experiment.load() if experiment.load else None for experiment in experiments]
    except MissingDataError as error:
        sys.exit(f"{error}, or pass --small")

    program = native.binary()
    results = []
    for experiment, table in zip(experiments, loaded, strict=True):
        print(experiment.title, file=sys.stderr)
        outcome = native.run(
            program,
            experiment.problem,
            table,
            target=experiment.target,
            evaluations=experiment.evaluations,
            repeats=experiment.repeats,
            **experiment.settings,
        )
        outcome.runs["l-bfgs-b"] = yardstick.lbfgsb(experiment, outcome)
        results.append((experiment, outcome))

    figures.write_all(results, output / "figures")
    text = tables.markdown(results)
    tables.rewrite(output / "paper.md", text)
    print(text)


if __name__ == "__main__":
    main()

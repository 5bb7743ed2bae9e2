"""Run every benchmark of docs/benchmarks.md. Print their tables, and then that page's summary."""

import argparse
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import aamd
from bench import r, summary
from bench.paper import native

# SEARCHED stands for the options of those that search for their peers' tolerances.
COMMANDS = [
    "bench.models.defaults",
    "bench.models.groups",
    "bench.models.absorbed",
    "bench.models.tables",
    "bench.models.blocks",
    "bench.models.blocks --scaling",
    "bench.models.links",
    "bench.models.mixture",
    "bench.models.cores",
    "bench.models.analysis",
    "bench.models.formulas",
    "bench.models.scaling",
    "bench.models.hard_shapes",
    "bench.package.overhead",
    "bench.package.cold_start",
    "bench.models.logistic SEARCHED",
    "bench.models.dense SEARCHED",
    "bench.compare SEARCHED",
    "bench.models.families --repeats 1 SEARCHED",
    "bench.models.paths --repeats 1 SEARCHED",
    "bench.models.cross_validation --repeats 1 SEARCHED",
]
PYTHON_PEERS = (
    "numpy scipy scikit-learn scikit-learn-intelex statsmodels glum skglm celer cyanure fereg "
    "polars-ds gpboost lme-python mixedlm-rs mgcv-rust"
)
R_PEERS = "glmnet survival quantreg fixest sandwich lme4 mgcv MASS mixsqp"


def _setting() -> str:
    cpus = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    peers = [f"{name} {version(name)}" for name in PYTHON_PEERS.split()]
    for name in R_PEERS.split():
        parts = r.run(f'list(v = unlist(packageVersion("{name}")))', [name]).value["v"]
        peers.append(f"{name} {'.'.join(f'{part:.0f}' for part in parts)}")
    ours = f"aamd {aamd.__version__} on {len(cpus)} cores of {cpus[0]}"
    return f"{ours}, Python {platform.python_version()}. Peers: {', '.join(peers)}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", metavar="FILE", help="keep the peers' tolerances here")
    settings = parser.parse_args().settings
    searched = ["--settings", settings] if settings else []
    runs = {"aamd_bench pass": [str(native.binary()), "pass"]}
    for command in COMMANDS:
        plain = command.removesuffix(" SEARCHED")
        runs[plain] = [sys.executable, "-m", *plain.split(), *searched * (plain != command)]
    print(_setting(), flush=True)
    printed, failed = "", []
    for title, words in runs.items():
        done = subprocess.run(words, stdout=subprocess.PIPE, text=True)
        print(f"\n## {title}\n\n{done.stdout}", end="", flush=True)
        printed += done.stdout
        failed += [title] * bool(done.returncode)
    summary.print_summary(printed)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()

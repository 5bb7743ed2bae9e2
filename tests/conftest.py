import functools
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from bench import datasets

pytest.register_assert_rewrite("tests.support.checks")


@pytest.fixture(scope="session")
def dataset():
    """Calls a loader of `bench.datasets` by name, once; skips the test if the file is missing."""

    @functools.cache
    def load(name, *arguments):
        try:
            return getattr(datasets, name)(*arguments)
        except datasets.MissingDataError as error:
            pytest.skip(str(error))

    return load


@pytest.fixture(scope="session")
def run_python():
    """Runs code in a fresh interpreter, which must succeed, and returns what it printed."""

    def run(code, **environment):
        process = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code)],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert process.returncode == 0, process.stdout + process.stderr
        return process.stdout.strip()

    return run

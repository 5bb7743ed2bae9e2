import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

# In a process of its own, since benchmarks set threads and warning filters.
IMPORT_EACH = """
import importlib, sys
for name in sys.argv[1:]:
    try:
        importlib.import_module(name)
    except ModuleNotFoundError as error:  # a peer need not be installed
        if error.name.startswith(("bench", "aamd")):
            raise
"""


def test_every_benchmark_loads():
    files = [file for file in ROOT.glob("bench/**/*.py") if not file.name.startswith("__")]
    names = [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files]
    assert "bench.compare" in names
    run = subprocess.run(
        [sys.executable, "-c", IMPORT_EACH, *names], cwd=ROOT, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr

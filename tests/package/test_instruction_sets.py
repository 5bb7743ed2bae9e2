"""The choice of extension module, and its override by AAMD_ISA."""

import pytest

from aamd._cpu import runs_avx2

LOADED = "print(*(name for name in sys.modules if name.startswith('aamd._core')))"


@pytest.mark.parametrize("name", ["baseline", "avx2"])
def test_each_module_loads_alone_and_is_right(run_python, name):
    if name == "avx2" and not runs_avx2:
        pytest.skip("this processor has no AVX2")
    code = f"""
        import sys
        from tests.support.checks import solve_and_check
        from tests.support.problems import FAMILIES, LAYOUTS, small

        for family, layout in zip(FAMILIES * 2, sorted([*LAYOUTS] * 2)):
            for penalty in "ridge", "l1":
                problem = small(family, penalty, n=301, d=19, extras=True)
                solve_and_check(problem, X=LAYOUTS[layout](problem.X))
        {LOADED}
    """
    assert run_python(code, AAMD_ISA=name) == f"aamd._core_{name}"


def test_the_best_module_is_the_default(run_python):
    best = "avx2" if runs_avx2 else "baseline"
    assert run_python(f"import sys, aamd; {LOADED}", AAMD_ISA="") == f"aamd._core_{best}"


def test_an_unknown_name_is_refused(run_python):
    code = """
        try:
            import aamd
        except ImportError as error:
            print(error)
    """
    message = run_python(code, AAMD_ISA="sse9")
    assert "AAMD_ISA" in message and "baseline" in message

import pytest

from tests.formulas.checks import check
from tests.formulas.generate import draw
from tests.formulas.in_r import fit_in_r


@pytest.mark.parametrize("first", range(0, 160, 40))
def test_a_slice_of_the_generated_formulas(first):
    cases = [draw(seed) for seed in range(first, first + 40)]
    references = fit_in_r(cases)
    outcomes = [check(case, references.get(case.seed)) for case in cases]
    assert outcomes.count("equal to R") > len(cases) / 2

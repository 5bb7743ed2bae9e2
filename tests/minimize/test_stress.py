"""The first problems of the stress run."""

import pytest

from tests.minimize import stress


@pytest.mark.parametrize("seed", range(100))
def test_a_planted_minimizer(seed):
    description, status, faults = stress.run(seed)
    expected = "non_finite" if stress.overflows_at_start(seed) else "converged"
    assert (status, faults) == (expected, []), description

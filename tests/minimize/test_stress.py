"""The first problems of the stress run."""

import pytest

from tests.minimize import stress


@pytest.mark.parametrize("seed", range(100))
def test_a_planted_minimizer(seed):
    description, status, faults = stress.run(seed)
    assert (status, faults) == ("converged", []), description

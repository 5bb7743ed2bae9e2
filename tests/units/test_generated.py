import pytest

from tests.units import against_glmnet, rescaling


@pytest.mark.parametrize("seed", range(24))
def test_rescaling_changes_nothing(seed):
    rescaling.check(seed)


def test_cross_validation_scores_as_well_as_glmnet():
    ratios = against_glmnet.score_ratios(against_glmnet.models(0, 8))
    assert (ratios < 1.02).all(axis=None), ratios

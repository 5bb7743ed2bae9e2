from tests.conclusions.checks import FAULT, run


def test_conclusions_are_those_of_r_or_more_cautious():
    endings = {own.case.seed: own.ending for own in run(range(200))}
    assert not {seed: ending for seed, ending in endings.items() if ending.startswith(FAULT)}
    assert sum(ending.startswith("equal") for ending in endings.values()) > 120

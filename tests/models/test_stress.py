"""A quick slice of the stress run, and checks that the run would notice a false claim."""

from dataclasses import replace

import pytest

import aamd
from tests import stress
from tests.support.problems import small
from tests.support.reference import find_faults

# At the limits of docs/limits.md: a huge entry between two classes or in a Cox model; in 132 a
# ridge that is 1e-17 of the null model's loss; and in 154 a wide LASSO at 1e-12 of alpha_max, where
# the last bit of y decides.
MAY_STALL = {2, 109, 132, 154, 178, 200, 365}


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_random_problems(first):
    outcomes = map(stress.check, range(first, first + 100))
    failures = [
        str(outcome)
        for outcome in outcomes
        if outcome.faults.keys() - ({stress.UNCONVERGED} if outcome.seed in MAY_STALL else set())
    ]
    assert not failures, "\n".join(failures)


@pytest.mark.parametrize(
    "seed",
    [
        515,  # With n < d, only the L1 term changes along some moves.
        3517,
        1901,  # The bounds alone set the penalty, and the loss is below its rounding.
        5245,
        6558,  # The minimum is further along a flat direction than x has come.
        9601,  # An exact fit, by huge coefficients.
    ],
)
def test_problems_that_the_loss_does_not_decide(seed):
    assert not stress.check(seed, twists=False).faults


def test_the_last_bits_of_y_do_not_decide_a_quantile_proof():
    problem, matrix, _ = stress.drawn(515)
    for bits in range(100):
        moved = replace(problem, y=problem.y * (1 + bits * 2.3e-16))
        result = stress.plain(moved, matrix).solve()
        assert result.success
        assert not find_faults(moved, result, result.x)


def test_false_claims_are_found():
    problem = small("poisson", "l1")
    result = aamd.solve_glm(**problem.arguments())
    x = result.x * (1 + 1e-3)
    honest_fun = replace(result, x=x, fun=float(problem.objective(x)))
    assert find_faults(problem, honest_fun, problem.solve()).keys() == {
        "gap below error",
        "false success",
    }
    assert find_faults(problem, replace(result, fun=result.fun + 1e-12), x).keys() == {"wrong fun"}

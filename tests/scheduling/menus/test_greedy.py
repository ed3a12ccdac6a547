from dataclasses import replace

import numpy as np
import pytest

from scheduling import Problem, solve_fixed, square_waves
from scheduling.menus import exchange
from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from tests.scheduling.fleets import assert_sound, awkward, plain
from tests.scheduling.slow import algorithm_2, open_to


def test_takes_a_backward_step_where_one_pays():
    # The first home is the best alone, and too much once the other two have joined.
    problem = Problem([[0.6, 0.6], [1, 0], [0, 1]], np.zeros((3, 2)), goal=1.11, penalty=1, budget=2)
    plan = solve_fixed(problem, [[1, 1]], "greedy")
    assert algorithm_2(problem, open_to(problem, np.ones((1, 2))))[1] == 1
    assert plan.effort.tolist() == [[0, 0], [1, 1], [1, 1]]


@pytest.mark.parametrize("twist", ["plain", "own budgets", "idle homes", "identical homes", "uneven homes"])
@pytest.mark.parametrize(("epsilon", "max_homes"), [(0.01, np.inf), (0, np.inf), (1, np.inf), (0.01, 7)])
def test_picks_are_those_of_the_plain_algorithm(twist, epsilon, max_homes):
    for seed in range(3):
        problem = awkward(np.random.default_rng(seed), twist, homes=20, hours=8)
        menu = square_waves(8, 3, starts=[0, 2, 4], durations=[3, 4])
        limit = None if max_homes == np.inf else max_homes
        plan = solve_fixed(problem, menu, "greedy", epsilon=epsilon, max_homes=limit)
        expected, _ = algorithm_2(problem, open_to(problem, menu), epsilon, max_homes)
        assert_sound(problem, plan)
        if twist == "identical homes":
            # The twin's rounding, not the rule, decides which of two equal homes it takes.
            assert sorted(plan.effort.tolist()) == sorted(expected.tolist())
        else:
            assert np.array_equal(plan.effort, expected)


@pytest.mark.parametrize("own_menus", [False, True])
def test_picks_are_those_of_the_plain_algorithm_through_many_backward_steps(own_menus):
    rng = np.random.default_rng(0)
    problem = replace(plain(rng, homes=900, hours=24), goal=AUTHORS_GOAL / 2, penalty=AUTHORS_PENALTY)
    menu = square_waves()
    menus = open_to(problem, menu)
    if own_menus:
        menu = menus = [rng.permutation(menu * rng.uniform(0.7, 1, 24))[: rng.integers(11)] for _ in menus]
    expected, backward = algorithm_2(problem, menus)
    assert backward >= 10
    assert np.array_equal(solve_fixed(problem, menu, "greedy").effort, expected)


def test_no_step_is_left_in_a_fleet_too_large_for_the_plain_algorithm():
    problem, menu = plain(np.random.default_rng(1), homes=3000, hours=24), square_waves()
    problem = replace(problem, goal=np.random.default_rng(1).uniform(5, 40, 24))
    plan = solve_fixed(problem, menu, "greedy")
    assert problem.homes - plan.enrolled > exchange.BLOCK
    least = 0.01 / plan.enrolled**2 * (problem.no_action_cost - plan.cost)
    prices = 2 * problem.penalty * (problem.goal - problem.reduction(plan.effort))
    q, m, v, u = problem.penalty, problem.mean, problem.variance, plan.effort
    joining = (prices * m - q * (m**2 + v)) @ menu.T
    leaving = (u * (q * (v - m**2) - prices * m)).sum(axis=1)
    assert joining[~u.any(axis=1)].max() <= least
    assert leaving.max() <= least


def test_a_hurried_rival_does_not_cut_the_greedy_method_short(monkeypatch):
    problem = Problem([[0.6, 0.6], [1, 0], [0, 1]], np.zeros((3, 2)), goal=1.11, penalty=1, budget=2)
    monkeypatch.setattr(exchange, "HURRIED_CELLS", 0)
    for method in ("greedy", "refined"):
        assert solve_fixed(problem, [[1, 1]], method).enrolled == 2

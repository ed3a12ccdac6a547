from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from scheduling import solve_fixed, solve_tailored, square_waves
from scheduling.paper import AUTHORS_GOAL, AUTHORS_PENALTY
from tests.scheduling.fleets import TWISTS, assert_sound, awkward, plain
from tests.scheduling.slow import brute_force, open_to

LARGE_MENU = np.array(
    [
        [offset / 5 * (start <= t < start + hours) for t in range(24)]
        for hours in range(1, 5)
        for start in range(25 - hours)
        for offset in range(1, 5)
        if offset * hours <= 15
    ]
)


def authors(homes, seed=0):
    problem = plain(np.random.default_rng(seed), homes, hours=24)
    return replace(problem, goal=AUTHORS_GOAL * homes / 1493, penalty=AUTHORS_PENALTY)


@pytest.mark.parametrize("twist", TWISTS)
def test_small_cases_against_brute_force(twist):
    for seed, max_homes in enumerate([None, None, 2, 0]):
        rng = np.random.default_rng(seed)
        problem = awkward(rng, twist, homes=5, hours=6)
        menu = np.vstack([square_waves(6, 2, starts=[0, 2, 4], durations=[2]), rng.random((3, 6)).round(1)])
        optimum = brute_force(problem, open_to(problem, menu), max_homes=max_homes)
        slack = 1e-10 * problem.no_action_cost
        refined, greedy = (solve_fixed(problem, menu, m, max_homes=max_homes) for m in ("refined", "greedy"))
        for plan in (refined, greedy):
            assert_sound(problem, plan)
            assert plan.lower_bound - slack <= optimum <= plan.cost + slack
        assert refined.cost <= optimum + slack


@pytest.mark.parametrize("max_homes", [None, 10])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_that_of_the_continuous_relaxation(seed, max_homes):
    problem = awkward(np.random.default_rng(seed), "hours without goal", homes=40, hours=8)
    menu = square_waves(8, 2.5, starts=range(6))
    mix = cp.Variable((40, len(menu)), nonneg=True)
    shed = cp.sum(cp.multiply(problem.mean, mix @ menu), axis=0)
    risk = cp.sum(cp.multiply(problem.variance * problem.penalty, mix @ menu**2))
    cost = problem.penalty @ cp.square(problem.goal - shed) + risk
    limits = [cp.sum(mix, axis=1) <= 1, cp.sum(mix) <= (max_homes or 40)]
    optimum = cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)
    bound = solve_fixed(problem, menu, "greedy", max_homes=max_homes).lower_bound
    assert optimum * (1 - 1e-4) <= bound <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("twist", TWISTS)
def test_refined_is_never_worse_than_greedy_nor_better_than_tailored(twist):
    rng = np.random.default_rng(len(twist))
    problem = awkward(rng, twist, homes=60)
    menu, max_homes = square_waves(problem.hours, 2.5), rng.choice([None, 20])
    refined, greedy = (solve_fixed(problem, menu, m, max_homes=max_homes) for m in ("refined", "greedy"))
    assert_sound(problem, refined)
    assert solve_tailored(problem, "dual").lower_bound * (1 - 1e-12) <= refined.cost <= greedy.cost
    assert refined.enrolled <= (max_homes or 60)
    assert {tuple(s) for s in refined.effort if s.any()} <= {tuple(s) for s in menu}


def test_each_home_keeps_to_its_own_menu():
    rng = np.random.default_rng(0)
    problem = plain(rng, homes=6, hours=5)
    menus = [rng.random((count, 5)).round(1) / 2 for count in (0, 1, 2, 3, 4, 4)]
    plan = solve_fixed(problem, menus)
    assert plan.cost == pytest.approx(brute_force(problem, menus))
    assert plan.enrolled > 0
    for schedule, menu in zip(plan.effort, menus, strict=True):
        assert not schedule.any() or schedule.tolist() in menu.tolist()


@pytest.mark.parametrize(
    ("homes", "menu", "max_homes", "gap"),
    [
        (1493, square_waves(), None, 0.001),
        (1493, square_waves(), 200, 0.001),
        (1493, LARGE_MENU, None, 0.01),
        (12_000, square_waves(), 3000, 0.001),
    ],
)
def test_refined_lands_next_to_its_bound(homes, menu, max_homes, gap):
    plan = solve_fixed(authors(homes), menu, max_homes=max_homes)
    assert plan.cost <= plan.lower_bound * (1 + gap)
    assert plan.enrolled <= (max_homes or homes)


@pytest.mark.parametrize("method", ["greedy", "refined"])
def test_the_plan_does_not_depend_on_the_threads(method):
    one, three = (solve_fixed(authors(13_000), square_waves(), method, threads=n) for n in (1, 3))
    assert np.array_equal(one.effort, three.effort)
    assert one.lower_bound == three.lower_bound


@pytest.mark.parametrize(
    "bad", [{"method": "best"}, {"epsilon": -1}, {"max_homes": -1}, {"max_homes": 2.5}, {"threads": 0}]
)
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        solve_fixed(authors(3), square_waves(), **bad)

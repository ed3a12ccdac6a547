import numpy as np
import pytest

from scheduling import solve_fixed, square_waves
from scheduling.menus.solve import solve_paper_menu
from tests.scheduling.fleets import awkward, plain


def test_the_papers_ten_blocks():
    menu = square_waves()
    assert [np.flatnonzero(s).tolist() for s in menu] == [[t, t + 1, t + 2] for t in range(1, 20, 2)]
    assert set(menu.ravel()) == {0, 1}


@pytest.mark.parametrize("hours", [23, 24, 25])
def test_blocks_are_cut_at_the_end_of_the_day(hours):
    assert square_waves(hours, 20).sum(axis=1).tolist() == [min(20, hours - t) for t in range(1, 20, 2)]


def test_a_fraction_of_the_budget_goes_into_one_more_hour():
    assert square_waves(5, 2.5, starts=[1]).tolist() == [[0, 1, 1, 0.5, 0]]
    assert square_waves(3, 0.25, starts=[0]).tolist() == [[0.25, 0, 0]]


def test_a_duration_spreads_the_budget():
    menu = square_waves(5, 2, starts=[0, 3], durations=[1, 4])
    assert menu.tolist() == [[1, 0, 0, 0, 0], [0.5, 0.5, 0.5, 0.5, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0.5, 0.5]]


@pytest.mark.parametrize(
    "bad", [{"hours": 0}, {"budget": -1}, {"starts": [24]}, {"starts": [1.5]}, {"durations": [0]}]
)
def test_bad_waves_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad)).rstrip("s")):
        square_waves(**bad)


@pytest.mark.parametrize(
    ("menu", "message"),
    [
        (np.ones((2, 5)), r"give \(schedules, 4\)"),
        (np.ones(4), r"give \(schedules, 4\)"),
        ([[0, 2, 0, 0]], "efforts run from 0 to 1"),
        ([[0, -1, 0, 0]], "not negative"),
        ([[0, 1, 0, 0], [1]], "rows of equal length"),
        (np.ones((2, 1, 4)), "2 menus for 3 homes"),
        ([[[1, 0, 0, 0]], [], [[1, 0]]], r"menu\[2\] has shape"),
    ],
)
def test_bad_menus_are_named(menu, message):
    with pytest.raises(ValueError, match=message):
        solve_fixed(plain(np.random.default_rng(0), homes=3, hours=4), menu)


@pytest.mark.parametrize("method", ["greedy", "refined"])
@pytest.mark.parametrize("menu", [[], np.zeros((2, 4)), np.ones((1, 4))])
def test_a_menu_with_nothing_open_asks_nobody(menu, method):
    problem = plain(np.random.default_rng(0), homes=3, hours=4)
    plan = solve_fixed(problem, menu, method)
    assert plan.enrolled == 0
    assert plan.lower_bound == pytest.approx(problem.no_action_cost)


def test_rounding_does_not_close_a_wave_that_spends_the_whole_budget():
    problem = awkward(np.random.default_rng(0), "goal far out of reach", homes=3, hours=24)
    for duration in range(3, 25):
        assert solve_fixed(problem, square_waves(starts=[0], durations=[duration])).enrolled == 3


@pytest.mark.parametrize("method", ["greedy", "refined"])
@pytest.mark.parametrize("twist", ["plain", "own budgets", "zero budget"])
def test_the_paper_menu_is_square_waves_at_each_homes_budget(method, twist):
    problem = awkward(np.random.default_rng(0), twist, homes=40)
    menus = [square_waves(problem.hours, budget) for budget in problem.budget]
    expected = solve_fixed(problem, menus, method).effort
    assert np.array_equal(solve_paper_menu(problem, method=method).effort, expected)

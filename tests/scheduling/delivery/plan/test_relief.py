"""How feeders' overloads are compared and relieved, and how caps and offers are planned at any size."""

import numpy as np
import pytest

from benchmarks.support.made_up import made_up_forecast
from scheduling import Contract
from scheduling.delivery import Feeders, Homes, Planner, hold_cap, largest_offer
from scheduling.delivery.plan.feeders import _relief_first, least_overloaded, overloads
from scheduling.delivery.plan.goal import Goal
from scheduling.delivery.plan.prices import relax
from scheduling.menus.entries import OUT
from tests.scheduling.delivery.made_up import HOUR, window
from tests.scheduling.delivery.plan.test_programme import EVENING, FLEET, left_kw, lowest_peak, one_feeder


def two_feeders(needed_kw, margin_kw=0.0):
    """The first needs that much at noon, and the second has room."""
    needed = np.full((2, 36), -100.0)
    needed[0, 12] = needed_kw
    return Feeders(np.arange(400) % 3 - 1, np.array([200.0, 50]), needed, margin_kw)


def test_an_overload_is_the_worst_hours_excess_without_its_margin_as_a_share_of_the_limit():
    feeders = two_feeders(0.75, margin_kw=0.25)
    choices = Planner(FLEET, Contract(), feeders=feeders).choices(Goal.of(FLEET, 0, 0))
    assert overloads(choices, np.full(len(choices.members.row), OUT), feeders).tolist() == [0.5 / 200, 0]
    assert feeders.relief_kwh.tolist() == [0] * 12 + [0.75] + [0] * 23


def test_the_plans_that_do_best_leave_the_fewest_feeders_over_and_by_about_the_least():
    plans = [[0.01, 0.01], [0.2, 0], [0, 0.21], [0.4, 0]]
    assert least_overloaded([np.array(over) for over in plans]) == [1, 2]


def test_an_offer_relieves_an_overloaded_feeder_outside_its_window_though_another_has_room():
    feeders = two_feeders(10)
    assert left_kw(largest_offer(Planner(FLEET, Contract(), feeders=feeders), EVENING).plan, feeders) < 0.01


@pytest.mark.parametrize(("places", "needed_kw"), [(40, 20), (20, 40), (300, 70)])
def test_a_feeder_takes_few_scarce_places_from_the_homes_that_do_least_for_the_goal(places, needed_kw):
    feeders, goal = one_feeder([19], needed_kw), Goal.of(FLEET, *window(12, 15, 900).values())
    planner = Planner(FLEET, Contract(max_homes=places))
    choices = planner.choices(goal)
    choices, start = planner.pick(choices, relax(choices))
    picks = _relief_first(choices, start, feeders, 80.0, np.array([True]))
    before, after = (planner.finish(choices, relax(choices), choices, each) for each in (start, picks))
    on, asked = feeders.of_home == 0, after.offset_f.any(axis=1)
    assert (before.enrolled, after.enrolled) == (places, places)
    assert left_kw(after, feeders) < 0.01

    utmost = Planner(FLEET, Contract()).follow(**window(19, 20, 5000)).saved_kwh[on, 19]
    fewest = 1 + np.searchsorted(np.cumsum(np.sort(utmost)[::-1]), needed_kw)
    assert (asked & on).sum() <= 1.2 * fewest + 1
    best = np.sort(before.saved_kwh[~on, 12:15].sum(axis=1))[::-1][: (asked & ~on).sum()]
    assert after.saved_kwh[~on, 12:15].sum() >= 0.99 * best.sum()


def small_fleet(scale):
    response, thermal, temp_f = made_up_forecast(60)
    return Homes.from_forecast(scale * response, scale * thermal, temp_f)


@pytest.mark.parametrize("cut_kw", [10, 25, 200])
def test_a_cap_is_planned_alike_for_homes_of_any_size(cut_kw):
    load_kw = 1000 + 300 * np.exp(-0.5 * ((HOUR - 17.5) / 2.5) ** 2)
    large, small = (
        hold_cap(Planner(small_fleet(scale), Contract()), scale * load_kw, scale * (load_kw.max() - cut_kw))
        for scale in (1, 2**-10)
    )
    np.testing.assert_array_equal(small.offset_f, large.offset_f)


@pytest.mark.parametrize("needed_kw", [8, 40])
def test_a_feeder_is_relieved_alike_for_homes_of_any_size(needed_kw):
    needed = needed_kw - 0.5 * (np.arange(36)[None] - 17.0) ** 2

    def plan(scale):
        feeders = Feeders(np.arange(60) % 2 - 1, scale * np.array([80.0]), scale * needed)
        contract = Contract(max_schedules=2)
        return Planner(small_fleet(scale), contract, allowed=HOUR < 18, feeders=feeders).follow(0, 0)

    np.testing.assert_array_equal(plan(2**-10).offset_f, plan(1).offset_f)


def test_an_offer_for_eight_hours_is_close_to_the_most_that_any_plan_holds():
    homes, hours = small_fleet(1), (HOUR >= 12) & (HOUR < 20)
    most = -lowest_peak(homes, hours, np.zeros(24), np.flatnonzero(hours))
    assert 0.9 * most < largest_offer(Planner(homes, Contract()), hours).expected_kw <= most

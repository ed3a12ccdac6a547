"""Offers, caps, rotation and feeders."""

import numpy as np
import pytest
from scipy.optimize import linprog

from scheduling import Contract
from scheduling.delivery import Feeders, Planner, deliver, hold_cap, largest_offer
from scheduling.delivery.blocks import allowed_blocks
from tests.scheduling.delivery.made_up import HOUR, hot_day, window

pytestmark = pytest.mark.slow

FLEET = hot_day(400)
EVENING = (HOUR >= 16) & (HOUR < 20)
SYSTEM_KW = 3000 + 1500 * np.exp(-0.5 * ((HOUR - 17.5) / 3.5) ** 2)


def lowest_peak(homes, allowed, base_kw, hours):
    """A linear programme in which each home may split itself between blocks."""
    blocks = allowed_blocks(Contract(), 5, allowed, 15).offsets_f(24)
    saved = np.array(
        [deliver(homes, np.tile(block, (len(homes), 1))).saved_kwh[:, hours] for block in blocks]
    )
    one_each = np.tile(np.eye(len(homes)), len(blocks))
    rows = np.block(
        [
            [-saved.reshape(-1, saved.shape[2]).T, -np.ones((saved.shape[2], 1))],
            [one_each, np.zeros((len(homes), 1))],
        ]
    )
    limits = np.concatenate([-base_kw[hours], np.ones(len(homes))])
    return linprog(
        np.eye(rows.shape[1])[-1], rows, limits, bounds=[(0, 1)] * one_each.shape[1] + [(None, None)]
    ).fun


def test_an_offer_is_close_to_the_most_that_any_plan_holds_and_a_run_can_aim_at_it():
    planner = Planner(FLEET, Contract())
    offer = largest_offer(planner, EVENING)
    most = -lowest_peak(FLEET, EVENING, np.zeros(36), np.flatnonzero(EVENING))
    assert 0.96 * most < offer.expected_kw <= most
    assert np.mean(offer.plan.possible_kwh[:, 16:20].min(axis=1) >= offer.firm_kw) == pytest.approx(
        0.9, abs=0.01
    )
    assert offer.plan.expected_kwh[20] < -0.5 * offer.expected_kw
    assert (
        planner.follow(**window(16, 20, offer.expected_kw)).expected_kwh[16:20].min()
        > 0.9 * offer.expected_kw
    )


def test_an_offer_keeps_to_the_contract():
    free = largest_offer(Planner(FLEET, Contract()), EVENING)
    held = largest_offer(Planner(FLEET, Contract(max_homes=100, max_schedules=3)), EVENING)
    assert held.plan.enrolled <= 100
    assert len(np.unique(held.plan.offset_f, axis=0)) <= 4
    assert 0.25 * free.expected_kw < held.expected_kw < 0.7 * free.expected_kw
    assert largest_offer(Planner(FLEET, Contract(), budget=0), EVENING).expected_kw == 0


@pytest.mark.parametrize("contract", [Contract(), Contract(precondition_f=2), Contract(max_schedules=12)])
def test_a_cap_is_held_in_every_hour_and_no_more_is_shed_than_it_takes(contract):
    cap_kw = SYSTEM_KW.max() - 150
    plan = hold_cap(Planner(FLEET, contract), SYSTEM_KW, cap_kw)
    assert cap_kw - 10 < (np.resize(SYSTEM_KW, 36) - plan.expected_kwh).max() <= cap_kw + 1
    assert plan.lower_bound <= plan.cost < 0.02 * plan.no_action_cost


def test_a_cap_out_of_reach_gets_the_peak_as_low_as_it_can_and_one_above_the_peak_asks_nobody():
    homes, load_kw = FLEET.take(np.arange(100)), SYSTEM_KW / 4
    peak_kw = (load_kw - hold_cap(Planner(homes, Contract()), load_kw, 700).expected_kwh[:24]).max()
    least = lowest_peak(homes, (HOUR >= 13) & (HOUR < 23), np.resize(load_kw, 36), np.arange(24))
    assert least - 0.5 <= peak_kw < least + 0.06 * (load_kw.max() - least)
    assert hold_cap(Planner(homes, Contract()), load_kw, load_kw.max() + 1).enrolled == 0


def test_those_asked_least_are_asked_first():
    twins, had = FLEET.take(np.tile(np.arange(200), 2)), np.repeat([3, 0], 200)
    asked = Planner(twins, Contract(), events_so_far=had).follow(**window(16, 20, 50)).offset_f.any(axis=1)
    assert asked[200:].sum() > 4 * asked[:200].sum()


@pytest.mark.parametrize("contract", [Contract(), Contract(max_schedules=10)])
@pytest.mark.parametrize("goal_kw", [80, 0])
def test_no_feeder_is_pushed_over_and_one_that_is_over_is_relieved(contract, goal_kw):
    of_home, needed = np.arange(400) % 5 - 1, np.full((4, 36), -100.0)
    needed[0, 20:24], needed[1, 17:19] = 0, 35
    wanted = window(16, 20, goal_kw)
    free, held = (
        Planner(FLEET, contract, feeders=each).follow(**wanted)
        for each in (None, Feeders(of_home, np.full(4, 300.0), needed))
    )

    def worst(plan, feeder):
        return (needed[feeder] - plan.saved_kwh[of_home == feeder].sum(axis=0)).max()

    assert max(worst(held, feeder) for feeder in range(4)) < 1.5 < worst(free, 1)
    assert len(np.unique(held.offset_f, axis=0)) - 1 <= (contract.max_schedules or 400)
    if goal_kw:
        assert worst(free, 0) > 1.5
        np.testing.assert_allclose(held.expected_kwh[16:20], goal_kw, rtol=0.05)


def one_feeder(hours, needed_kw, room_kw=100.0):
    """A quarter of the fleet, which needs that much in those hours."""
    needed = np.full((1, 36), -room_kw)
    needed[0, hours] = needed_kw
    return Feeders(np.where(np.arange(400) % 4, -1, 0), np.array([300.0]), needed)


def left_kw(plan, feeders):
    return (feeders.needed_kwh[0] - plan.saved_kwh[feeders.of_home == 0].sum(axis=0)).max()


@pytest.mark.parametrize(
    "terms", [{"max_schedules": 1}, {"max_schedules": 2}, {"max_homes": 40}, {"cost_per_home": 50}], ids=str
)
def test_a_feeder_comes_before_a_goal_at_other_hours(terms):
    feeders = one_feeder([19], 20)
    plan = Planner(FLEET, Contract(**terms), feeders=feeders).follow(**window(12, 15, 80))
    assert left_kw(plan, feeders) < 0.01
    assert plan.enrolled <= terms.get("max_homes", 400)
    assert len(np.unique(plan.offset_f, axis=0)) - 1 <= terms.get("max_schedules", 400)
    if terms.get("max_schedules") == 2 or "max_homes" in terms:
        assert plan.expected_kwh[12:15].mean() > 15


def test_a_feeder_with_room_to_spare_changes_no_plan():
    planners = (Planner(FLEET, Contract(max_schedules=30), feeders=f) for f in (None, one_feeder([], 0)))
    np.testing.assert_array_equal(*(planner.follow(**window(16, 20, 30)).offset_f for planner in planners))


def test_the_snapback_of_a_feeders_relief_is_kept_under_the_cap():
    feeders, load_kw = one_feeder([15, 16], 40), np.where(HOUR == 17, 995.0, 900.0)
    planner = Planner(FLEET, Contract(max_hours=2), feeders=feeders)
    assert (load_kw - planner.follow(0, 0).expected_kwh[:24]).max() > 1010
    plan = hold_cap(planner, load_kw, 1000)
    assert (load_kw - plan.expected_kwh[:24]).max() <= 1000
    assert left_kw(plan, feeders) < 0.01


def test_an_offers_snapback_passes_no_feeders_limit():
    feeders = one_feeder([], 0, room_kw=10.0)
    free, held = (largest_offer(Planner(FLEET, Contract(), feeders=f), EVENING) for f in (None, feeders))
    assert left_kw(held.plan, feeders) <= 0 < left_kw(free.plan, feeders)
    assert 0.73 * free.expected_kw < held.expected_kw < 0.95 * free.expected_kw
    assert not held.plan.offset_f[:, ~EVENING].any()

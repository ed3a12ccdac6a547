from dataclasses import replace

import numpy as np
import pytest

from scheduling.delivery import largest_offer
from tasks.inputs.day import gather_inputs, is_up_to_date
from tasks.plan.pose import load_problem, pose_problem
from tasks.plan.solve import solve_plan
from tasks.publish.exports import publish_day
from tasks.publish.manifest import describe
from tasks.settings import load_settings
from tasks.store import Store
from tests.tasks.plan.programmes import LONG_DAY, SHORT_DAY, SUMMER, Terms


def plan(site, kw, window, *lines, terms=None):
    """The day planned over a settings file that has these lines, and otherwise no goal."""
    site.configure(terms or Terms())
    kept = [
        line
        for line in site.fleet.config.read_text().splitlines()
        if not line.startswith(("goal.", "response."))
    ]
    site.fleet.config.write_text("\n".join([*kept, *lines, ""]))
    inputs, base = (
        gather_inputs(load_settings(site.fleet.config, kw, window), site.date),
        site.forecasts[False],
    )
    posed = pose_problem(inputs, base.fleet)
    return replace(
        base, inputs=inputs, posed=posed, attempts={"dispatch": solve_plan("dispatch", inputs, posed)}
    )


@pytest.mark.parametrize(
    ("date", "window", "hours"),
    [
        (SUMMER, "16-19", [16, 17, 18]),
        (SUMMER, "14-19", [14, 15, 16, 17, 18]),
        (SHORT_DAY, "5-8", [4, 5, 6]),
        (LONG_DAY, "1-3", [1, 2, 3]),
    ],
)
def test_the_most_and_a_part_of_it_are_held_by_setbacks_that_start_in_the_window(sites, date, window, hours):
    most = describe(plan(sites[date], "max", window), "")
    most_kw = max(most.hours.goal_kwh)
    assert (most.event_hours, most.goal.held_kw) == (hours, pytest.approx(most_kw, rel=0.1))
    dispatch = plan(sites[date], 0.7 * most_kw, window).plans["dispatch"]
    np.testing.assert_allclose(dispatch.dynamic_kwh[hours], 0.7 * most_kw, rtol=0.1)
    asked = dispatch.offset_f[dispatch.offset_f.any(axis=1)]
    assert set((asked != 0).argmax(axis=1)) <= set(hours)


def test_homes_are_released_in_turn_unless_the_contract_ends_with_the_window(sites):
    staggered, together = (
        plan(sites[SUMMER], 6, "16-19", line).plans["dispatch"]
        for line in ("", "contract.allowed_hours = [16, 17, 18]")
    )
    assert not together.offset_f[:, 19:].any()
    assert -staggered.dynamic_kwh.min() < 0.5 * -together.dynamic_kwh.min()


def test_a_goal_out_of_reach_gives_the_most_that_can_be_held(sites):
    most_kw = plan(sites[SUMMER], "max", "16-19").posed.goal_kwh.max()
    reach = describe(plan(sites[SUMMER], 500, "16-19"), "").goal
    assert (reach.within_reach, reach.short_hours) == (False, [16, 17, 18])
    assert reach.held_kw == pytest.approx(most_kw, rel=0.05)
    assert f"The most that the fleet can hold is {max(most_kw, reach.held_kw):.3g} kW" in reach.statement


def test_the_most_is_held_within_feeders_that_have_no_room_for_the_offers_snapback(sites):
    planned = plan(sites[SUMMER], "max", "16-19", terms=Terms(feeders="AB", limits={"A": 1.02, "B": 1.02}))
    offer = largest_offer(planned.posed.planner, planned.posed.goal_kwh > 0)
    assert describe(planned, "").goal.held_kw > 2 * offer.expected_kw
    assert not planned.feeders["over"].any()


def test_a_fleet_that_can_hold_nothing_asks_nobody(sites):
    run = describe(plan(sites[SUMMER], "max", "16-19", "effort.budget = 0"), "")
    assert (run.goal.within_reach, run.plans["dispatch"].enrolled) == (False, 0)
    assert "can hold no reduction" in run.goal.statement


def test_a_penalty_prices_a_flat_goal_as_it_does_any_other(sites):
    flat = plan(sites[SUMMER], 14, "16-19", "goal.penalty = 0.2")
    hourly = plan(sites[SUMMER], None, None, f"goal.kwh = {[14 * (16 <= hour < 19) for hour in range(24)]}")
    np.testing.assert_array_equal(flat.plans["dispatch"].offset_f, hourly.plans["dispatch"].offset_f)
    assert "stops short at the prices in goal.penalty" in describe(flat, "").goal.statement


def test_the_steady_model_holds_a_flat_goal_in_its_window_alone(sites):
    planned = plan(sites[SUMMER], 3, "16-19", 'response.model = "steady"')
    expected_kwh = describe(planned, "").plans["dispatch"].expected_kwh
    np.testing.assert_allclose(expected_kwh, planned.posed.goal_kwh, rtol=0.1)


def test_a_run_records_the_goal_that_it_was_given(sites):
    site = sites[SUMMER]
    run = publish_day(plan(site, "max", "4-7pm", "goal.kwh = 5"))
    assert run.command() == f"setback run --date {SUMMER} --kw max --window 16:00-19:00"
    assert list(load_problem(Store(str(site.fleet.store)), run).goal) == run.hours.goal_kwh
    goals = [("max", "16-19"), ("max", "16-20"), (max(run.hours.goal_kwh), "16-19"), (None, None)]
    current = [is_up_to_date(load_settings(site.fleet.config, *goal), SUMMER) for goal in goals]
    assert current == [True, False, False, False]


def test_an_hourly_goal_keeps_the_fingerprint_that_releases_gave_it(sites):
    assert (
        plan(sites[SUMMER], None, None, "goal.kwh = 1").inputs.fingerprints()["goal"]
        == "d89a02825bf6adfe66e2"
    )

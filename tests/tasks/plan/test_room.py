"""The room that limits leave, and the window of the day's offer."""

import numpy as np
import pandas as pd
import pytest

from scheduling import Contract
from scheduling.delivery import Feeders, Planner
from tasks.days import Day
from tasks.inputs.day import gather_inputs
from tasks.plan.feeders import FeederLoads, feeder_loads
from tasks.plan.offers import peak_offer
from tasks.plan.reach import assess_cap
from tasks.store.runs import Hours, PlanSummary
from tests.scheduling.delivery.made_up import HOUR, hot_day
from tests.tasks.plan.programmes import SUMMER, ZONE, Terms


@pytest.mark.parametrize(
    ("allowed", "first", "stop"), [(range(24), 16, 20), ([8, 9, 10, 17, 18], 8, 11), ([9, 17], 17, 18)]
)
def test_the_offer_is_for_the_longest_run_of_allowed_hours_with_the_highest_load(allowed, first, stop):
    planner = Planner(hot_day(30), Contract(), allowed=np.isin(HOUR, allowed))
    offer = peak_offer(planner, Day(SUMMER, ZONE, 0), 100 - np.abs(HOUR - 17.5))
    assert (offer.start.hour, offer.end.hour) == (first, stop)
    assert offer.snapback_kw == -min((offer.expected_kwh + offer.after_midnight_kwh)[stop:]) > 0


def test_a_feeder_far_under_its_limit_has_most_of_the_difference_as_room_in_every_hour(sites):
    site, terms = sites[SUMMER], Terms(limits={"A": 3})
    site.configure(terms)
    loads = feeder_loads(gather_inputs(site.fleet.settings, SUMMER), site.forecasts[False].fleet)
    load_kw = np.resize(site.load_kw(False).sum(), 36)
    share = -loads.feeders.needed_kwh[0] / (site.limits_kw(terms)["A"] - load_kw)
    assert ((share > 0.9) & (share < 1)).all()


@pytest.mark.parametrize(("snapback_kw", "held"), [(0.1, True), (0.3, False)])
def test_snapback_of_under_a_fiftieth_of_the_relief_does_not_pass_the_cap_next_morning(snapback_kw, held):
    start = list(pd.date_range(SUMMER, periods=24, freq="h", tz=ZONE))
    hours = Hours.model_construct(start=start, system_kw=[90.0] * 24 + [120.0] * 12)
    plan = PlanSummary.model_construct(
        expected_kwh=[0.0] * 23 + [10.0], after_midnight_kwh=[-snapback_kw] + [0.0] * 11, enrolled=5
    )
    reach = assess_cap(hours, plan, 100, None)
    assert (reach.within_reach, reach.peak_kw) == (held, 90 if held else 100 + snapback_kw)


def test_a_feeder_binds_only_if_the_plan_uses_up_its_room():
    feeders = Feeders(np.arange(2), np.full(2, 100.0), np.full((2, 36), -10.0))
    saved_kwh = np.zeros((2, 36))
    saved_kwh[:, 20] = -9.8, -5
    table = FeederLoads(pd.Index(["A", "B"]), np.full((2, 36), 90.0), feeders).table(saved_kwh)
    assert table[["planned_peak_kw", "binds"]].to_numpy().tolist() == [[99.8, True], [95, False]]

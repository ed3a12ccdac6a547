"""A store of every released format must open, whole. Never regenerate the archives in tests/stores.

Each holds three simulated homes: a store with one published day whose input files have been removed, and
the files that the next day needs.
"""

import datetime as dt
import shutil

import numpy as np
import pytest

from tasks.events.calls import call_day
from tasks.events.season import publish_season
from tasks.inputs.day import gather_inputs
from tasks.plan.offers import offer_for
from tasks.plan.pose import load_problem
from tasks.store import FORMAT, open_store
from tasks.store.runs import published_runs
from tasks.store.verify import verify_store
from tests.fleets import PLANS, Fleet, read_cube, read_plan
from tests.histories import pack_all
from tests.processes import ROOT


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    shutil.unpack_archive(ROOT / f"tests/stores/format-{request.param}.zip", tmp_path)
    return Fleet(tmp_path)


def test_its_run_opens(stored):
    store = open_store(str(stored.store))
    (run,) = published_runs(store)
    assert verify_store(store.url).problems == []
    assert read_cube(run.path).sizes["consumer"] == run.consumers == 3
    assert load_problem(store, run).no_action_cost == pytest.approx(run.no_action_cost)
    for name in PLANS:
        plan = run.plans[name]
        rows = read_plan(run.path, "profile" if plan.model == "dynamic" else name)
        assert rows["expected_kwh"].sum() == pytest.approx(
            sum(plan.expected_kwh + plan.after_midnight_kwh), 1e-5
        )


@pytest.mark.parametrize("packed", [False, True])
def test_its_history_carries_on(stored, packed):
    inputs = gather_inputs(stored.settings, dt.date(2025, 8, 27))
    if packed:
        pack_all(inputs.store)
    hours = [inputs.history.read_hours(shard, inputs.day.readings)[1] for shard in inputs.history.shards()]
    kwh = np.concatenate(hours)
    assert (np.isfinite(kwh).sum(), np.nansum(kwh)) == (1656, pytest.approx(1765.098))
    assert np.isfinite(inputs.weather.current.at("valley", inputs.day.readings)).sum() == 23 * 24


def test_its_run_can_be_offered_from_and_called(stored):
    store = open_store(str(stored.store))
    (run,) = published_runs(store)
    assert offer_for(store, run.date, 16, 18).expected_kw > 0
    call_day(stored.settings, run.date)
    (event,) = gather_inputs(stored.settings, dt.date(2025, 8, 27)).events
    assert len(event.affected) == run.plans["dispatch"].enrolled
    assert publish_season(stored.settings, None).events[0].promised_kwh == pytest.approx(
        sum(run.plans["dispatch"].expected_kwh)
    )

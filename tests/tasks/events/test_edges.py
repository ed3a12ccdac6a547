"""Where an event begins and ends, and what it leaves to the events and the day beside it."""

import datetime as dt
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from scheduling.delivery import PRIOR
from tasks.cluster import no_progress
from tasks.days import Day
from tasks.events.calibration import _sample
from tasks.events.observe import observe
from tasks.events.snapback import with_snapback
from tasks.inputs.events.event import Event, gather_events
from tasks.plan.posterior import stored_posteriors
from tasks.store import Store
from tasks.store.history.series import premise_key
from tasks.store.models import Calibration
from tests.fleets import DAY, InProcess, forecast_day
from tests.scheduling.delivery.made_up import model_with
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.steady import DATE, IDS, at
from tests.tasks.events.test_settle import imported

ONE_DAY = dt.timedelta(days=1)


def events_of(fleet, first, last):
    return gather_events(fleet.settings, Store(str(fleet.store)), first, last, [])


def test_an_hours_offset_is_its_mean_and_a_row_may_end_at_the_next_noon(steady):
    steady.tell(IDS[:1], 22.5, 36, heard=False)
    (event,) = events_of(steady, DATE, DATE)
    offsets_f = event.offsets_f(pd.Index(IDS[:2]), event.day.and_after(12))
    assert offsets_f.tolist() == [[0] * 22 + [1.5] + [3] * 13, [0] * 36]


@pytest.mark.parametrize("side", ["start", "end"])
def test_a_files_row_that_only_touches_a_call_leaves_it_standing(called, played, side):
    sent = pd.read_csv(f"{played[1].path}/dispatch.csv").iloc[0]
    edge, hour = pd.Timestamp(sent[side]), pd.Timedelta(hours=1)
    start = edge - hour if side == "start" else edge
    imported(called, [f"{sent.premise_id},{start.isoformat()},{(start + hour).isoformat()},0.5"])
    (event,) = events_of(called, EVENT_DAY, EVENT_DAY)
    offsets_f = event.rows.loc[event.rows["premise_id"] == sent.premise_id, "offset_f"]
    assert sorted(offsets_f) == [0.5, sent.offset_f]


def test_a_call_on_the_day_after_a_range_ends_the_snapback_of_its_last_event(called, played):
    sent, eve = pd.read_csv(f"{played[1].path}/dispatch.csv").iloc[0], EVENT_DAY - ONE_DAY
    imported(called, [f"{sent.premise_id},{eve} 23:00,{EVENT_DAY} 12:00,3"])
    (event,) = events_of(called, eve, eve)
    assert event.affected["end"].tolist() == [pd.Timestamp(sent["start"]).timestamp()]


def test_an_event_is_shown_no_reading_from_the_hours_of_the_events_beside_it(steady):
    steady.tell(IDS[:1], -4, -1)
    steady.tell(IDS, 17, 21)
    steady.tell(IDS[:1], 26, 28)
    inputs, models, _ = forecast_day(steady, DATE + 4 * ONE_DAY)
    (seen,) = observe(inputs, models, inputs.events[1:2], inputs.day.cutoff, InProcess(), no_progress)
    expected = steady.kwh.loc[at(0) : at(35)].to_numpy().T.copy()
    expected[0, :7] = expected[0, 26:] = np.nan
    np.testing.assert_allclose(seen.observed.kwh, expected, rtol=1e-5)


def test_the_system_has_the_snapback_of_called_homes_that_are_not_forecast_today(called, played):
    inputs, _, fleet = forecast_day(called, EVENT_DAY + ONE_DAY)
    half = replace(fleet, premises=fleet.premises[::2], cube=fleet.cube.isel(consumer=slice(None, None, 2)))
    found = with_snapback(inputs, half, Calibration(posteriors=stored_posteriors(PRIOR)))
    promised_kw = -np.array(played[1].plans["dispatch"].after_midnight_kwh)
    np.testing.assert_allclose(found.snapback_kw, promised_kw, atol=1e-4)
    assert 0 < found.snapback_kwh.sum() < 0.8 * promised_kw.sum()


def test_a_setback_past_midnight_takes_the_cooling_load_and_no_more_and_then_gives_some_back(fleet):
    imported(fleet, [f"home-00000{n},{DAY - ONE_DAY} 23:00,{DAY} 02:00,8" for n in range(1, 10)])
    inputs, _, usual = forecast_day(fleet)
    usual.cube["thermal"].data[..., 1] = 0
    eager = [
        replace(belief, events=1) for belief in model_with(load_factor=5, overrides=0.001, leak_factor=3)
    ]
    found = with_snapback(inputs, usual, Calibration(posteriors=stored_posteriors(eager)))
    cooling_kwh = usual.cube["thermal"].data[usual.premises.index < "home-000010", :2, 0].sum(axis=0)
    np.testing.assert_allclose(-found.snapback_kw[:2], cooling_kwh, rtol=0.01)
    assert found.snapback_kw[2] > 0


def sampled(fleet_ids, *asked):
    """How many homes of each event, and of the fleet, the learning looks at."""
    day = Day(DATE, "UTC", 24)
    events = [
        Event(day, pd.DataFrame({"premise_id": ids, "start": day.span.start, "end": day.span.start + 1}))
        for ids in asked
    ]
    keys = _sample(events, SimpleNamespace(premises=fleet_ids, excluded=pd.Series([], dtype=str)))
    below = [(ids, keys[0]) for ids in asked] + [(fleet_ids, keys[1])]
    return [sum(premise_key(premise) < key for premise in ids) for ids, key in below]


def test_a_large_programme_is_learnt_from_a_sample_in_which_its_smallest_event_keeps_a_home():
    ids = sorted((f"{number:05d}" for number in range(10_000)), key=premise_key)
    assert sampled(ids, ids[::2]) == pytest.approx([2000, 1000], rel=0.1)
    assert sampled(ids, ids, ids, ids[-3:])[2] == 1

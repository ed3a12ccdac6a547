"""The figures that stand beside what an event delivered: its baseline, its promise and its counts."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from tasks.events.event_hours import called_hours
from tasks.events.season import publish_season
from tasks.inputs.day import gather_inputs
from tests.fleets import DAY
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.steady import DATE, HOURS, IDS, NEXT, at
from tests.tasks.events.test_settle import settle


def level(fleet):
    """Take the weather out of the readings, so that the baseline is exact too."""
    fleet.kwh -= 0.01 * (fleet.temp_f.to_numpy()[:, None] - 65)


def send_anew(fleet):
    (fleet.folder / "meter/readings.parquet").unlink()
    fleet.send_readings()


def test_the_baseline_makes_up_for_unread_homes_but_not_for_dark_ones(steady):
    level(steady)
    steady.tell(IDS, 16, 19)
    steady.kwh.loc[at(17), IDS[:3]] = None
    steady.kwh.loc[at(16) : at(18), IDS[-1]] = 0
    send_anew(steady)
    (event,) = steady.settle().events
    assert event.hours.baseline_kwh[:16] == [0] * 16
    assert event.hours.baseline_kwh[16:19] == pytest.approx([11] * 3, abs=0.2)
    assert event.total.baseline_kwh == pytest.approx(33, abs=0.4)


@pytest.mark.parametrize("days_later", [2, 3], ids=["Friday", "Saturday"])
def test_one_homes_baseline_is_that_of_days_of_the_same_kind(steady, days_later):
    level(steady)
    steady.kwh.loc[(HOURS.day_of_week >= 5) & (HOURS.hour >= 16)] += 1
    steady.tell(IDS[:1], 24 * days_later + 16, 24 * days_later + 19)
    (event,) = steady.settle(DATE + dt.timedelta(days=days_later)).events
    assert event.total.baseline_kwh == pytest.approx(3, abs=0.1)


def test_homes_read_only_in_their_snapback_are_not_measured_and_the_season_names_the_thinnest_day(steady):
    steady.tell(IDS, 12, 15)
    steady.tell(IDS[:4], 36, 39)
    steady.kwh.loc[at(12) : at(14), IDS[:6]] = None
    steady.kwh.loc[at(36) : at(38), IDS[:1]] = None
    steady.tell(IDS[:8], -36, -33)
    steady.kwh.loc[at(-36) : at(-34), IDS[:1]] = None
    send_anew(steady)
    events = steady.settle(DATE - dt.timedelta(days=2), NEXT).events
    assert [(event.measured, event.asked) for event in events] == [(7, 8), (6, 12), (3, 4)]
    assert events[1].unmeasured == {"no readings yet": 6}
    assert f"{DATE} has the fewest, 6 of 12" in steady.season().warnings[-1]


def test_a_range_of_over_a_year_is_settled(steady):
    steady.tell(IDS, 16, 19)
    assert [event.date for event in steady.settle(DATE - dt.timedelta(days=400), DATE).events] == [DATE]


def test_an_event_whose_own_offset_is_corrected_is_due_again(steady):
    steady.tell(IDS, 16, 19)
    steady.settle()
    path = steady.folder / "events.csv"
    path.write_text(path.read_text().replace(",3\n", ",2\n"))
    assert steady.due() == [DATE]


def test_the_season_promises_what_the_runs_profile_has_in_the_hours_of_the_goal(called, played):
    profile = pd.read_parquet(f"{played[1].path}/profile.parquet")
    hours = (profile["start"] - played[1].hours.start[0]) // pd.Timedelta(hours=1)
    (event,) = publish_season(called.settings, None).events
    assert event.promised_kwh == pytest.approx(profile["expected_kwh"][hours.between(16, 19)].sum(), 1e-4)


def test_a_call_without_a_goal_promises_the_hours_of_its_setbacks(called, played):
    run, (event,) = played[1], gather_inputs(called.settings, DAY).events
    setbacks = pd.read_csv(f"{run.path}/dispatch.csv").query("offset_f > 0")
    clock = [setbacks[end].str[11:13].astype(int) for end in ("start", "end")]
    hours = sorted({hour for first, stop in zip(*clock, strict=True) for hour in range(first, stop or 24)})
    aimless = run.model_copy(update={"hours": run.hours.model_copy(update={"goal_kwh": [0.0] * 24})})
    assert np.flatnonzero(called_hours(event, aimless)).tolist() == hours


@pytest.mark.parametrize(("share", "judged"), [(0.05, True), (0.2, False)])
def test_a_low_figure_is_judged_unless_over_a_tenth_of_the_homes_lack_a_model(called, played, share, judged):
    asked = pd.read_csv(f"{played[1].path}/dispatch.csv")["premise_id"].unique()
    (called.folder / f"meter-event-{EVENT_DAY}.parquet").unlink()
    meter = called.read("meter")
    called.write("meter", meter[~meter["premise_id"].isin(asked[: int(share * len(asked))])])
    (event,) = settle(called).events
    assert event.measured <= len(asked) - int(share * len(asked)) < len(asked)
    assert event.total.delivered_kwh < event.total.promised_low_kwh
    assert event.outside_band == judged

import datetime as dt
import os

import numpy as np
import pandas as pd
import pytest

from tasks.cluster import no_progress
from tasks.days import date_range
from tasks.errors import InputError
from tasks.events.due import due_dates
from tasks.events.settlement import settle_days
from tasks.inputs.day import gather_inputs
from tasks.store import Store
from tasks.store.settlements import latest_settled
from tasks.studies.simulation import simulate_fleet
from tests.fleets import DAY, Fleet, InProcess
from tests.tasks.events.conftest import EVENT_DAY

ZONE = "America/Los_Angeles"


def settle(fleet, first=EVENT_DAY, last=None):
    return settle_days(fleet.settings, date_range(first, last or first), InProcess(), no_progress)


def test_a_called_event_is_measured_against_its_hold_out(called, played):
    _, run, truth = played
    settlement = settle(called, EVENT_DAY - dt.timedelta(days=3), DAY)
    (event,) = settlement.events
    assert (event.method, event.asked, event.held_out) == (
        "holdout",
        run.plans["dispatch"].enrolled,
        run.held_out,
    )
    assert (event.hours.promised_kwh, event.event_hours) == (
        run.plans["dispatch"].expected_kwh,
        [16, 17, 18, 19],
    )
    true = truth.reindex(event.hours.start).fillna(0).to_numpy()
    assert (
        abs(event.total.delivered_kwh - true[16:20].sum()) < event.total.high_kwh - event.total.low_kwh < 80
    )
    assert event.hours.delivered_kwh[:15] == [0] * 15
    assert event.net.delivered_kwh < 0.8 * event.total.delivered_kwh

    hours, cohorts, premises = (
        pd.read_csv(f"{settlement.path}/{name}.csv") for name in ("hours", "cohorts", "premises")
    )
    for figure in ("delivered_kwh", "promised_kwh"):
        assert cohorts[figure].sum() == pytest.approx(hours[figure].sum(), rel=0.1, abs=2)
    assert set(premises["premise_id"]) == set(pd.read_csv(f"{run.path}/dispatch.csv")["premise_id"])
    assert premises["net_kwh"].sum() == pytest.approx(event.net.delivered_kwh, abs=8)
    assert (premises["delivered_sd_kwh"].dropna() > 0).all()


def test_late_readings_are_counted_and_bring_a_new_settlement_beside_the_old(called):
    def due():
        return due_dates(gather_inputs(called.settings, DAY))

    files = {name: called.read(name) for name in ("meter", f"meter-event-{EVENT_DAY}")}
    for name, rows in files.items():
        late = (rows["premise_id"] > "home-000080") & (rows["timestamp"] >= pd.Timestamp(EVENT_DAY, tz=ZONE))
        called.write(name, rows[~late])
    assert due() == [EVENT_DAY]
    early = settle(called)
    assert due() == []
    for name, rows in files.items():
        called.write(name, rows)
    os.utime(
        called.folder / f"meter-event-{EVENT_DAY}.parquet", (2**31, 2**31)
    )  # the correction is the newer
    assert due() == [EVENT_DAY]
    before = called.snapshot()
    whole = settle(called)
    (first,), (second,) = early.events, whole.events
    assert first.missing_readings > 0.2 * first.readings > 4 * second.missing_readings
    assert "are missing" in first.warnings[0]
    assert first.total.low_kwh < second.total.delivered_kwh < first.total.high_kwh
    assert latest_settled(Store(str(called.store)), EVENT_DAY) == second
    assert {
        k: v for k, v in before.items() if k.is_relative_to(early.path)
    }.items() <= called.snapshot().items()


def test_an_event_whose_readings_are_not_in_has_no_figure(called):
    (called.folder / f"meter-event-{EVENT_DAY}.parquet").unlink()
    called.write("meter", called.read("meter").query("timestamp < '2025-08-20 07:00Z'"))
    (event,) = settle(called).events
    assert (event.total.delivered_kwh, event.hours.delivered_kwh[17], event.outside_band) == (
        None,
        None,
        False,
    )
    assert event.missing_readings == event.readings
    assert "not in yet" in event.statement()


def imported(fleet, rows):
    (fleet.folder / "events.csv").write_text("premise_id,start,end,offset_f\n" + "\n".join(rows))
    fleet.config.write_text(fleet.config.read_text().replace("# events =", "events ="))


def test_three_premises_and_two_events_on_one_day_need_no_run_and_no_hold_out(fleet):
    meter = fleet.read("meter").query("premise_id <= 'home-000003'")
    meter["kwh"] += 5
    local = meter["timestamp"].dt.tz_convert(ZONE)
    during = (local.dt.date == EVENT_DAY) & local.dt.hour.isin([7, 8, 17, 18])
    fleet.write("meter", meter.assign(kwh=meter["kwh"] - 4 * during))
    imported(
        fleet,
        [f"home-00000{n},{EVENT_DAY} {h}:00,{EVENT_DAY} {h + 2}:00,3" for n in (1, 2, 3) for h in (7, 17)],
    )
    (event,) = settle(fleet).events
    assert (event.method, event.asked, event.hours.promised_kwh) == ("forecast", 3, None)
    assert event.event_hours == [7, 8, 17, 18]
    np.testing.assert_allclose(
        np.array(event.hours.delivered_kwh)[[7, 8, 12, 17, 18]], [12, 12, 0, 12, 12], atol=3.5
    )
    assert not (fleet.store / "runs").exists()

    meter = meter.assign(date=local.dt.date, hour=local.dt.hour)
    weekdays = [date for date in meter["date"].unique() if date < EVENT_DAY and date.weekday() < 5]
    like = meter[meter["date"].isin(weekdays[-10:])].pivot_table("kwh", "premise_id", "hour").sum()
    used = meter[meter["date"] == EVENT_DAY].groupby("hour")["kwh"].sum()
    scale = np.clip(used.loc[3:5].sum() / like.loc[3:5].sum(), 0.8, 1.2)
    assert event.hours.baseline_kwh[17] == pytest.approx(scale * like[17] - used[17] + 12)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("nobody,2025-08-20 16:00,2025-08-20 18:00,3", r'row 3: .*"nobody"'),
        ("home-000001,2025-08-20 17:30,2025-08-20 19:00,2", "row 3 overlaps row 2"),
        ("home-000002,2025-08-20 18:00,2025-08-20 16:00,3", "row 3: .* after the row's start"),
        ("home-000002,2025-08-20 18:00,2025-08-22 16:00,3", "row 3 runs past"),
    ],
)
def test_a_bad_row_is_named(fleet, row, message):
    imported(fleet, ["home-000001,2025-08-20 16:00,2025-08-20 18:00,3", row])
    with pytest.raises(InputError, match=message):
        settle(fleet)
    assert not (fleet.store / "settlements").exists()


def test_one_day_that_cannot_be_settled_does_not_stop_the_others(fleet):
    imported(fleet, [f"home-000001,{date} 16:00,{date} 18:00,3" for date in ("2025-07-02", EVENT_DAY)])
    settlement = settle(fleet, dt.date(2025, 7, 1), DAY)
    assert [event.date for event in settlement.events] == [EVENT_DAY]
    assert "12 days of readings" in settlement.unsettled[dt.date(2025, 7, 2)]
    assert (settle(fleet, DAY).events, settle(fleet, DAY).path) == ([], None)


def test_a_files_event_is_totalled_over_its_own_setbacks(fleet):
    periods = [("04:30", "05:30", 2), ("05:30", "08:00", -2), ("12:00", "13:00", -2), ("13:00", "15:00", 3)]
    imported(
        fleet, [f"home-000001,{EVENT_DAY} {start},{EVENT_DAY} {end},{size}" for start, end, size in periods]
    )
    assert settle(fleet).events[0].event_hours == [5, 6, 7, 13, 14]


def test_the_next_days_event_takes_hours_only_from_its_own_homes_and_nothing_stays_due(fleet):
    rows = [f"home-00000{n},2025-08-20 22:00,2025-08-21 06:00,3" for n in (1, 2)]
    imported(
        fleet,
        [
            *rows,
            "home-000003,2025-08-20 22:00,2025-08-20 23:00,3",
            "home-000003,2025-08-21 00:00,2025-08-21 01:00,3",
        ],
    )
    first, _ = settle(fleet, EVENT_DAY, DAY).events
    assert first.event_hours == list(range(22, 30))
    assert "next event began" in first.warnings[-1]
    assert due_dates(gather_inputs(fleet.settings, DAY)) == []


def test_the_baseline_follows_the_clock_on_the_day_that_it_changes(tmp_path):
    fleet, day = Fleet(tmp_path), dt.date(2025, 11, 2)
    simulate_fleet(tmp_path, homes=3, days=50, seed=1, end=day + dt.timedelta(days=1))
    meter = fleet.read("meter")
    fleet.write(
        "meter",
        meter.assign(kwh=1 + meter["kwh"] / 100 + 9 * (meter["timestamp"].dt.tz_convert(ZONE).dt.hour == 17)),
    )
    imported(fleet, [f"home-000001,{day} 16:00,{day} 18:00,3"])
    (event,) = settle(fleet, day).events
    assert (len(event.hours.start), event.event_hours) == (25, [17, 18])
    np.testing.assert_allclose(event.hours.baseline_kwh, 0, atol=0.3)

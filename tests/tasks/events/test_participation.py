"""Thermostats' reports, from their files to settlements and plans."""

import datetime as dt
import os

import numpy as np
import pandas as pd
import pytest

from tasks.cluster import no_progress
from tasks.errors import InputError
from tasks.events import calibration
from tasks.inputs.day import gather_inputs, is_up_to_date
from tasks.plan.habits import RETRY_DAYS, with_habits
from tasks.plan.offers import offer_for
from tasks.publish.exports import publish_day
from tasks.store import Store
from tasks.studies.simulation import play_event, simulate_fleet
from tests.fleets import Fleet, InProcess, forecast_day, plan_day
from tests.tasks.events.steady import DATE, IDS, SAVED_KWH, at


def report(fleet, name, rows, later=0):
    path = fleet.folder / "participation" / f"{name}.csv"
    path.parent.mkdir(exist_ok=True)
    path.write_text("premise_id,date,status,opted_out_at\n" + "".join(f"{row}\n" for row in rows))
    os.utime(path, (1e9 + later, 1e9 + later))
    if "\nparticipation" not in fleet.config.read_text():
        fleet.edit("\nweather =", '\nparticipation = "participation"\nweather =')


def test_a_settlement_shows_who_took_part_and_still_covers_all_who_were_asked(steady):
    steady.tell(IDS[8:], 16, 19, heard=False)
    steady.tell(IDS[:8], 16, 19)
    unreported = steady.settle().events[0]
    assert (unreported.participation, steady.due()) == ({}, [])
    statuses = ["took_part"] * 7 + ["unknown"] + ["offline"] * 4
    report(steady, "first", [f"{home},{DATE},{status}," for home, status in zip(IDS, statuses, strict=True)])
    report(steady, "a-correction", [f"h06,{DATE},opted_out,{at(18.9)}", f"h00,{DATE},unknown,"], later=60)
    assert steady.due() == [DATE]

    settlement = steady.settle()
    event = settlement.events[0]
    assert event.total == unreported.total
    assert {status: group.homes for status, group in event.participation.items()} == {
        "unknown": 1,
        "took_part": 6,
        "opted_out": 1,
        "offline": 4,
    }
    delivered = [group.delivered_kwh for group in event.participation.values()]
    assert delivered == pytest.approx(3 * SAVED_KWH * np.array([1, 6, 1, 0]), abs=0.2)
    assert "6 took part, 1 opted out, 4 were offline, 1 sent no report" in event.statement()
    homes = pd.read_parquet(f"{settlement.path}/premises.parquet").set_index("premise_id")
    assert homes.loc["h06", ["status", "opted_out_at"]].tolist() == ["opted_out", at(18.9)]


def test_offline_homes_whose_readings_are_late_are_stood_in_for_by_offline_ones(steady):
    steady.tell(IDS[6:], 16, 19, heard=False)
    steady.kwh.loc[at(0) :, IDS[8:]] = np.nan
    steady.tell(IDS[:6], 16, 19)
    report(steady, "day", [f"{home},{DATE},{'took_part' if home < 'h06' else 'offline'}," for home in IDS])
    assert steady.settle().events[0].total.delivered_kwh == pytest.approx(6 * 3 * SAVED_KWH, abs=0.5)


def test_homes_that_took_part_do_not_stand_in_for_those_that_left(steady):
    steady.tell(IDS[6:], 16, 19, heard=False)
    steady.kwh.loc[at(0) :, IDS[6:]] = np.nan
    steady.tell(IDS[:6], 16, 19)
    report(
        steady,
        "day",
        [f"{home},{DATE},{'took_part,' if home < 'h06' else 'opted_out,16:10'}" for home in IDS],
    )
    assert steady.settle().events[0].total.delivered_kwh == pytest.approx(6 * 3 * SAVED_KWH, abs=0.5)


def test_a_time_that_may_be_before_an_event_or_within_it_is_not_known(steady):
    steady.tell(IDS[:3], 22, 26)
    times = ("01:30", "23:10", at(25.5))
    for home, time in zip(IDS, times, strict=False):
        report(steady, home, [f"{home},{DATE},opted_out,{time}"])
    (event,) = gather_inputs(steady.settings, DATE + dt.timedelta(days=3)).events
    np.testing.assert_array_equal(event.reports_of(event.affected.index).left_hour, [np.nan, 23, 25])


def test_reports_that_fit_no_event_are_warned_of_and_damaged_ids_refused(steady):
    steady.tell(IDS[:4], 16, 19)
    report(steady, "day", [])
    (steady.folder / "participation/day.csv").unlink()
    assert steady.settle().events[0].participation == {}
    report(steady, "day", [f"h09,{DATE},took_part,", f"h10,{DATE},offline,", "h00,2025-07-10,took_part,"])
    warnings = " ".join(gather_inputs(steady.settings, DATE + dt.timedelta(days=3)).warnings())
    assert "has 1 home(s) in an event on 2025-07-16 that no call" in warnings
    assert "1 day(s) without an event, the last 2025-07-10" in warnings
    report(steady, "day", [f"H01,{DATE},offline,"])
    with pytest.raises(InputError, match=r"inputs\.participation match those in the event of 2025-07-16"):
        steady.settle()


@pytest.fixture(scope="module")
def unruly(tmp_path_factory):
    """A fleet after three events, in which every fifth thermostat never answered. Also gives those homes."""
    fleet = Fleet(tmp_path_factory.mktemp("unruly"))
    simulate_fleet(fleet.folder, homes=60, days=45, seed=1, demo=True)
    ids, told = pd.read_csv(fleet.folder / "premises.csv")["premise_id"], []
    for date in ("2025-08-19", "2025-08-21", "2025-08-23"):
        hours = {"start": f"{date}T16:00-07:00", "end": f"{date}T19:00-07:00", "offset_f": 4}
        told.append(pd.DataFrame({"premise_id": ids, **hours}))
        told[-1].drop(ids.index[::5]).to_csv(fleet.folder / "heard.csv")
        play_event(fleet.folder, fleet.folder / "heard.csv")
        report(
            fleet, date, [f"{home},{date},{'took_part' if n % 5 else 'offline'}," for n, home in ids.items()]
        )
    pd.concat(told).to_csv(fleet.folder / "events.csv", index=False)
    fleet.edit("\nweather =", '\nevents = "events.csv"\nweather =')
    return fleet, set(ids[::5])


@pytest.mark.slow
def test_dead_thermostats_are_listed_rested_and_tried_again_in_turn(unruly):
    fleet, dead = unruly
    planned = plan_day(fleet)
    run, terms = publish_day(planned), planned.posed.terms
    listed = pd.read_csv(f"{run.path}/dead_thermostats.csv")
    assert (set(listed["premise_id"]), run.dead_thermostats) == (dead, 12)
    assert listed[["events_asked", "reported_offline"]].eq(3).all(axis=None)
    asked = set(pd.read_csv(f"{run.path}/dispatch.csv")["premise_id"])
    assert asked & dead <= set(terms.index[terms["on_trial"]])
    assert any("12 thermostats look dead" in note for note in run.notes)
    days = (run.date + dt.timedelta(days=n) for n in range(RETRY_DAYS))
    trials = sum(
        with_habits(terms.assign(budget=1), planned.posed.calibration, day)["on_trial"] for day in days
    )
    assert trials.tolist() == terms.index.isin(dead).tolist()

    first, stop = run.offer.start.hour, run.offer.end.hour
    assert offer_for(Store(str(fleet.store)), run.date, first, stop) == run.offer
    assert is_up_to_date(fleet.settings, run.date)
    report(fleet, "late", [f"{min(dead)},2025-08-23,took_part,"], later=60)
    assert not is_up_to_date(fleet.settings, run.date)


@pytest.mark.slow
def test_a_programme_that_calibrates_on_a_sample_still_reads_every_meter(unruly, tmp_path, monkeypatch):
    fleet = unruly[0].copy(tmp_path / "fleet")
    fleet.edit('participation = "participation"\n', "")
    day = forecast_day(fleet)
    whole = calibration.calibrate_response(*day, InProcess(), no_progress)
    monkeypatch.setattr(calibration, "_ASKED_IN_EACH", (20, 20))
    for _ in range(2):
        sampled = calibration.calibrate_response(*day, InProcess(), no_progress)
        assert sampled.made_from != whole.made_from
        np.testing.assert_allclose(sampled.habits["dead"], whole.habits["dead"], atol=0.05)
        (min(fleet.store.rglob("turnout-*"))).write_bytes(b"damaged")
        for cached in fleet.store.rglob("calibration-*.parquet"):
            cached.unlink()
    dead = whole.habits.index.isin(unruly[1])
    assert whole.habits["dead"][dead].mean() > 4 * whole.habits["dead"][~dead].mean()


@pytest.mark.slow
def test_events_that_are_reported_as_never_heard_are_odd_however_many_they_are(unruly, tmp_path):
    fleet = unruly[0].copy(tmp_path / "fleet")
    ids, dates = pd.read_csv(fleet.folder / "premises.csv")["premise_id"], ["2025-08-19", "2025-08-21"]
    report(fleet, "correction", [f"{home},{date},offline," for home in ids for date in dates], later=600)
    learnt = calibration.calibrate_response(*forecast_day(fleet), InProcess(), no_progress)
    assert (list(map(str, learnt.odd)), len(learnt.used)) == (dates, 1)
    assert learnt.usual_reach / (1 + learnt.posteriors["cooling"].medians["offline"]) > 0.75

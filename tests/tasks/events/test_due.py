"""A settlement is made again whenever anything that it was made from changes, and only then."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.store import Store
from tasks.store.settlements import latest_settled
from tests.fleets import DAY, forecast_day
from tests.tasks.events.conftest import EVENT_DAY
from tests.tasks.events.steady import DATE, HOURS, IDS, NEXT, at
from tests.tasks.events.test_settle import settle

pytestmark = pytest.mark.slow

DURING_THE_DAY = HOURS.date == DATE


def near(kwh):
    return pytest.approx(kwh, abs=0.7)


def test_homes_whose_weather_is_late_are_named_and_are_settled_once_it_is_in(steady):
    steady.tell(IDS, 16, 19)
    steady.send_weather("south", "south", steady.temp_f[~DURING_THE_DAY])
    season = steady.daily_run()
    event = latest_settled(Store(str(steady.store)), DATE)
    assert (season.total.delivered_kwh, season.events[0].measured) == (near(8 * 3), 8)
    assert event.unmeasured == {"no weather for the day at station south": 4}
    assert "rests on 8 of the 12 homes" in event.warnings[-1]
    assert "8 of 12" in season.warnings[0]

    steady.send_weather("late", "south", steady.temp_f[DURING_THE_DAY])
    season = steady.daily_run()
    assert (season.total.delivered_kwh, season.warnings) == (near(12 * 3), [])


def test_the_forecast_stands_in_for_one_stations_late_weather_until_it_is_in(steady):
    steady.tell(IDS, 16, 19)
    steady.send_weather("south", "south", steady.temp_f[~DURING_THE_DAY])
    steady.edit("[inputs]", '[inputs]\nforecast = "forecast.parquet"')
    hourly = steady.temp_f.rename_axis("timestamp").reset_index(name="temp_f")
    forecast = pd.concat(hourly.assign(station_id=name) for name in ("north", "south"))
    steady.write("forecast", forecast)
    assert steady.daily_run().total.delivered_kwh == near(36)
    assert "station south, so its forecast" in latest_settled(Store(str(steady.store)), DATE).warnings[0]
    steady.write("forecast", forecast.assign(temp_f=forecast["temp_f"] + 1))
    assert steady.due() == [DATE]
    steady.send_weather("late", "south")
    steady.daily_run()
    steady.write("forecast", forecast)
    assert (steady.due(), latest_settled(Store(str(steady.store)), DATE).warnings) == ([], [])


def test_a_correction_of_the_week_before_reaches_the_season(steady):
    steady.tell(IDS, 16, 19)
    week = steady.kwh.loc[at(-7 * 24) : at(-1), IDS[:6]]
    steady.send_readings("doubled", 2 * week)
    wrong = steady.daily_run().total.delivered_kwh
    steady.send_readings("corrected", week)
    assert "corrected.parquet" in steady.season().warnings[0]
    assert steady.due() == [DATE]
    stale = steady.season()
    assert (stale.events[0].changed, stale.total.delivered_kwh) == (["readings"], wrong)
    assert f"setback settle --from {DATE} --to {DATE}" in stale.warnings[0]
    assert steady.daily_run().total.delivered_kwh == near(36) != wrong
    assert len(list(steady.store.glob("settlements/*/*"))) == 2


@pytest.mark.parametrize(
    ("change", "changed"),
    [
        (lambda fleet: fleet.send_readings("a", fleet.kwh.loc[[at(27)]] + 1), ["readings"]),
        (lambda fleet: fleet.send_readings("a", fleet.kwh.loc[at(28) :] + 1), []),
        (lambda fleet: fleet.send_weather("a", "north", fleet.temp_f[[at(-500)]] + 1), ["weather"]),
        (lambda fleet: fleet.send_weather("a", "north", fleet.temp_f[at(42) :] + 1), []),
        (lambda fleet: fleet.send_weather("a", "north"), []),
        (lambda fleet: fleet.tell(IDS[:1], -100, -98, heard=False), ["events"]),
        (lambda fleet: fleet.tell(IDS[:1], 26, 27, heard=False), ["events"]),
        (lambda fleet: fleet.tell(IDS[:1], 40, 42, heard=False), []),
        (lambda fleet: fleet.edit("[inputs]", "[inputs]\nlag_hours = 12"), ["settings"]),
        (lambda fleet: fleet.edit("[contract]", "[contract]\nmax_hours = 2"), []),
        (lambda fleet: fleet.list_homes([*IDS[::-1], "h99"]), []),
        (lambda fleet: swap_stations(fleet), ["stations"]),
    ],
)
def test_just_what_a_settlement_is_made_from_makes_it_due(steady, change, changed):
    steady.tell(IDS, 17, 20)
    steady.daily_run()
    change(steady)
    assert (DATE in steady.due()) == bool(changed)
    assert next(event.changed for event in steady.season().events if event.date == DATE) == changed


def swap_stations(fleet):
    path = fleet.folder / "premises.csv"
    path.write_text(path.read_text().replace("h00,north", "h00,south"))


def test_homes_that_leave_keep_what_they_delivered_and_are_not_planned(steady):
    steady.tell(IDS, 16, 19)
    before = steady.daily_run().total
    steady.list_homes(IDS[3:])
    assert steady.settle().events[0].total.model_dump() == pytest.approx(before.model_dump())
    planned = forecast_day(steady, DATE + dt.timedelta(days=4))[2]
    assert (list(planned.premises.index), list(planned.excluded.index)) == (IDS[3:], IDS[:3])


def test_a_called_run_tells_the_stations_of_homes_that_the_store_never_saw_leave(called, played):
    before = settle(called).events[0].total
    premises = pd.read_csv(called.folder / "premises.csv")
    gone = [pd.read_csv(f"{played[1].path}/{name}.csv")["premise_id"][:3] for name in ("dispatch", "holdout")]
    premises[~premises["premise_id"].isin(np.ravel(gone))].to_csv(called.folder / "premises.csv", index=False)
    (called.store / "history/premises.parquet").unlink()
    assert settle(called, EVENT_DAY, DAY).events[0].total.model_dump() == pytest.approx(before.model_dump())


def test_a_day_that_cannot_be_settled_says_why_and_waits_for_a_change(steady):
    steady.tell(IDS[8:], 16, 19)
    steady.daily_run()
    steady.edit("[inputs]", "[inputs]\nkeep_removed = false")
    steady.send_weather("south", "south", steady.temp_f[~DURING_THE_DAY])
    with pytest.raises(InputError, match="4 with no weather for the day at station south"):
        steady.daily_run()
    season = steady.season()
    assert (steady.due(), season.total.delivered_kwh) == ([], None)
    assert "station south" in season.warnings[0]
    steady.send_weather("south", "south")
    assert steady.daily_run().total.delivered_kwh == near(12)


def test_an_unknown_premise_stops_no_daily_settlement(steady):
    steady.tell(IDS, 16, 19)
    steady.tell(["nobody"], 16, 19, heard=False)
    assert steady.daily_run().total.delivered_kwh == near(36)
    assert '"nobody"' in latest_settled(Store(str(steady.store)), DATE).warnings[0]


def test_a_change_beyond_the_daily_runs_reach_is_told(steady, monkeypatch, caplog):
    steady.tell(IDS, 16, 19)
    steady.tell(IDS, 40, 43)
    steady.daily_run()
    steady.send_readings("late", steady.kwh.loc[[at(17)]] + 1)
    monkeypatch.setattr("tasks.events.due.DUE_DAYS", 3)
    assert steady.due() == [NEXT]
    assert (
        "only the last 3 days. 1 settlement(s) are out of date, after a change in their readings"
        in caplog.text
    )
    assert f"--from {DATE} --to {DATE}" in caplog.text


def test_an_event_is_due_once_its_snapback_has_ended_by_the_cut_off(steady):
    steady.tell(IDS, 13, 16)
    assert (steady.due(1), steady.due(2)) == ([], [DATE])
    steady.tell(IDS[:1], 16, 17)
    assert (steady.due(2), steady.due(3)) == ([], [DATE])


def test_a_settlement_of_an_earlier_release_stands_until_it_gets_a_new_one(steady):
    steady.tell(IDS, 16, 19)
    before = steady.daily_run().total
    pointer = steady.store / f"settled/{DATE}.json"
    old = {"format": 1, "settlement_id": json.loads(pointer.read_text())["settlement_id"], "fingerprint": "0"}
    pointer.write_text(json.dumps(old))
    season = steady.season()
    assert (season.total, season.events[0].changed, steady.due()) == (before, ["method"], [DATE])


@pytest.mark.parametrize("last", [dt.date.max, dt.date(2152, 8, 1)])
def test_a_range_with_a_mistyped_year_is_refused(steady, last):
    with pytest.raises(InputError, match="Check its year"):
        steady.settle(DATE, last)

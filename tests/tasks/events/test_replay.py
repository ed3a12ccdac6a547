"""Replaying past events, on three blocks of homes with no hold-out and no run."""

import datetime as dt

import pandas as pd
import pytest

from benchmarks.support import substations
from tasks.cluster import no_progress
from tasks.events.replay import replay_events
from tasks.events.settlement import settle_days
from tasks.store.verify import verify_store
from tests.fleets import Fleet, InProcess

pytestmark = pytest.mark.slow


def replayed(fleet, dates):
    return replay_events(fleet.settings, list(dates), InProcess(), no_progress)


@pytest.fixture(scope="module")
def winter(tmp_path_factory):
    fleet = Fleet(tmp_path_factory.mktemp("winter"))
    true_kwh = substations.make(fleet.folder, days=45, events=4)
    return fleet, true_kwh, replayed(fleet, true_kwh.index)


def test_each_event_is_promised_from_the_earlier_ones_and_nothing_is_published(winter):
    fleet, true_kwh, replay = winter
    promised, delivered = (
        pd.Series({event.date: getattr(event.total, name) for event in replay.events})
        for name in ("promised_kwh", "delivered_kwh")
    )
    assert [event.events_learned for event in replay.events] == [0, 1, 2, 3]
    assert promised.iloc[0] < 0.7 * true_kwh.iloc[0]
    assert (promised / true_kwh - 1)[1:].abs().mean() < 0.15
    assert replay.record.mean_miss == pytest.approx((delivered / promised - 1)[1:].abs().mean())
    assert f"off by about {replay.record.mean_miss:.0%}" in replay.record.statement
    assert {path.name for path in fleet.store.iterdir()} == {"history", "models", "replays", "store.json"}
    assert verify_store(str(fleet.store)).ok
    (settled,) = settle_days(fleet.settings, [true_kwh.index[-1]], InProcess(), no_progress).events
    assert settled.hours.delivered_kwh == replay.events[-1].hours.delivered_kwh


def test_a_promise_is_the_same_without_anything_that_came_later(winter, tmp_path):
    date = winter[1].index[2]
    substations.make(tmp_path, days=45, events=4)
    fleet, midnight = Fleet(tmp_path), pd.Timestamp(date, tz=substations.ZONE)
    for name, days in (("meter", -1), ("weather", 1)):
        rows = fleet.read(name)
        fleet.write(name, rows[rows["timestamp"] < midnight + pd.Timedelta(days=days)])
    told = pd.read_csv(tmp_path / "events.csv")
    told[told["start"] < str(date + dt.timedelta(days=1))].to_csv(tmp_path / "events.csv", index=False)
    replay = replayed(fleet, [date])
    then, now = replay.events[0], winter[2].events[2]
    assert (then.total.delivered_kwh, replay.record) == (None, None)
    for name in ("promised_kwh", "promised_low_kwh", "promised_high_kwh"):
        assert getattr(then.total, name) == pytest.approx(getattr(now.total, name), rel=1e-9)


def test_a_day_without_a_forecast_is_promised_on_observed_weather_and_says_so(winter, tmp_path):
    fleet, dates = winter[0].copy(tmp_path / "fleet"), winter[1].index[-2:]
    weather = fleet.read("weather")
    fleet.write("forecast", weather[weather["timestamp"].dt.date >= dates[1] - dt.timedelta(days=1)])
    fleet.edit("[inputs]\n", '[inputs]\nforecast = "forecast.parquet"\n')
    without, on_forecast = replayed(fleet, dates).events
    assert (without.weather, on_forecast.weather) == ("observed", "forecast")
    assert "promised on observed weather" in without.warnings[-1]
    assert without.total == winter[2].events[-2].total
    assert replayed(fleet, [dates[0] + dt.timedelta(days=1)]).path is None


def test_a_premise_that_has_left_is_still_promised_and_an_event_never_sent_is_not_scored(winter, tmp_path):
    fleet, date = winter[0].copy(tmp_path / "fleet"), winter[1].index[-1]
    fleet.write("weather", fleet.read("weather").assign(station_id="YUL"))
    (fleet.folder / "premises.csv").write_text("premise_id,station_id\nA,YUL\nB,YUL\n")
    fleet.edit("[inputs]\n", '[inputs]\npremises = "premises.csv"\n')
    unsent = date - dt.timedelta(days=1)
    with (fleet.folder / "events.csv").open("a") as events:
        events.writelines(f"{unsent} 08:00-05:00,{unsent} 11:00-05:00,-5,{block}\n" for block in "ABC")
    replay = replayed(fleet, [unsent, date])
    assert replay.events[1].total.promised_kwh == pytest.approx(
        winter[2].events[-1].total.promised_kwh, rel=0.1
    )
    assert (replay.record.events, f"been sent: {unsent}" in replay.record.statement) == (1, True)

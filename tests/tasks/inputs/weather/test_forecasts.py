"""Which forecast holds, and sunshine and wind beside the temperatures."""

import json
import os

import numpy as np
import pandas as pd
import pytest

from tasks.days import HOUR, Day, Span, instant
from tasks.errors import InputError
from tasks.inputs.premises import Premises
from tasks.inputs.weather.forecasts import planning_time
from tasks.inputs.weather.observed import read_observed_weather
from tasks.inputs.weather.temperatures import gather_weather, observed_span
from tasks.settings import Settings
from tasks.store import open_store
from tasks.store.history.log import staging
from tests.open_meteo_server import open_meteo_server, sunshine_w_m2, wind_km_h

DAY = Day(pd.Timestamp("2025-07-16").date(), "America/Chicago", 24)
AHEAD = pd.date_range(instant(DAY.cutoff), periods=49, freq="h")
PAST = pd.date_range(end=AHEAD[-1], periods=240, freq="h")


@pytest.fixture
def write(tmp_path):
    """Each file is newer than the one before."""
    (tmp_path / "forecasts").mkdir()
    moments = iter(range(1_760_000_000, 1_770_000_000, 60))

    def write(name, stamps, temp_f, **columns):
        pd.DataFrame({"timestamp": stamps, "temp_f": temp_f, **columns}).to_csv(tmp_path / name, index=False)
        os.utime(tmp_path / name, (moment := next(moments), moment))

    write("weather.csv", PAST, 60)
    return write


@pytest.fixture
def gather(tmp_path):
    def gather(weather="weather.csv", forecast="forecasts", **tables):
        inputs = {"meter": "meter.csv", "weather": weather, "forecast": forecast}
        values = {"timezone": DAY.timezone, "inputs": inputs, "goal": {"kwh": 1}, **tables}
        values["screening"] = {"overrule": [{}]}  # Level temperatures show which forecast was taken.
        settings = Settings.model_validate(values, context=tmp_path)
        with staging(open_store(settings.store)) as staged:
            observed = read_observed_weather(settings, observed_span(settings, DAY, 0), staged)
            found = gather_weather(settings, DAY, Premises(), observed, staged)
            staged.commit()
        return found

    return gather


def of_the_day(weather):
    return weather.current.at("station", DAY.span).tolist()


def test_the_newer_forecast_holds_over_its_whole_span_and_no_further(write, gather):
    write("forecasts/old.csv", AHEAD, 75)
    write("forecasts/new.csv", AHEAD[24:37:3], 100)
    assert of_the_day(gather()) == [100] * 13 + [75] * 11


def test_a_past_day_gets_what_had_been_issued_when_it_was_to_be_planned(write, gather):
    write("forecasts/evening.csv", AHEAD, 90, issued="2025-07-15 18:00")
    write("forecasts/morning.csv", AHEAD, 80, issued="2025-07-15 06:00")
    write("forecasts/earlier.csv", AHEAD, 70, issued="2025-07-14 06:00")
    write("forecasts/hindsight.csv", AHEAD, 100, issued="2025-07-16 12:00")
    assert set(of_the_day(gather())) == {80}
    assert set(of_the_day(gather(schedule={"cron": "30 20 * * *"}))) == {90}


@pytest.mark.parametrize(
    ("cron", "expected"),
    [
        ("0 14 * * *", "2025-07-15 14:00"),
        ("15,45 6,9 * * 1-5", "2025-07-15 09:45"),
        ("*/20 8-16/3 * * *", "2025-07-15 14:40"),
        ("@daily", "2025-07-15 00:00"),
        ("0 25 * * *", "2025-07-16 00:00"),
        ("", "2025-07-16 00:00"),
    ],
)
def test_a_day_is_planned_at_the_schedule_s_last_time_the_day_before(cron, expected):
    assert planning_time(DAY, cron) == pd.Timestamp(expected, tz=DAY.timezone)


def test_a_day_to_come_gets_the_latest_issue(write, gather, monkeypatch):
    issued = ["2025-07-15 18:00"] * 49 + ["2025-07-15 06:00"] * 49
    write("forecasts/all.csv", [*AHEAD, *AHEAD], [90] * 49 + [80] * 49, issued=issued)
    assert set(of_the_day(gather())) == {80}
    monkeypatch.setattr("time.time", lambda: DAY.span.start - HOUR)
    weather = gather()
    assert (set(of_the_day(weather)), weather.warnings) == ({90}, ())


def test_a_late_forecast_serves_with_a_warning_but_hindsight_does_not(write, gather):
    write("forecasts/a.csv", AHEAD, 100, issued="2025-07-16 12:00")
    with pytest.raises(InputError, match="when it was issued"):
        gather()
    write("forecasts/b.csv", AHEAD, 90, issued="2025-07-15 18:00")
    weather = gather()
    assert set(of_the_day(weather)) == {90}
    assert "issued by 2025-07-15 14:00" in weather.warnings[0]


def test_no_forecast_for_the_day_is_named(write, gather):
    write("forecasts/stale.csv", PAST[:24], 75)
    with pytest.raises(InputError, match="lacks 24 of its 24 hours"):
        gather()


def test_sunshine_is_observed_up_to_the_cut_off_and_forecast_after_it(write, gather):
    write("forecasts/a.csv", AHEAD, 75)
    dark = gather()
    assert np.isnan(dark.current.sunshine("station", DAY.span)).all()
    write("weather.csv", PAST, 60, ghi_w_m2=200)
    around = Span(DAY.cutoff - HOUR, DAY.cutoff + HOUR)
    observed = gather()
    np.testing.assert_array_equal(observed.current.sunshine("station", around), [200, np.nan])
    write("forecasts/a.csv", AHEAD[::3], 75, ghi_w_m2=np.arange(17) * 30)
    both = gather()
    assert both.current.sunshine("station", around).tolist() == [200, 0]
    assert both.current.sunshine("station", DAY.span).tolist() == list(range(240, 480, 10))
    assert both.fitting.sunshine("station", DAY.fitting)[-1] == 200
    assert len({weather.current.fingerprint() for weather in (dark, observed, both)}) == 3
    assert dark.fitting.fingerprint() != observed.fitting.fingerprint() == both.fitting.fingerprint()


@pytest.mark.parametrize(("step", "shift", "expected"), [("15min", 0, [15, 55]), ("h", -30, [5, 15])])
def test_sunshine_is_averaged_into_the_local_hours(write, gather, step, shift, expected):
    stamps = pd.date_range(
        AHEAD[0] + pd.Timedelta(minutes=shift), AHEAD[-1] + pd.Timedelta(hours=1), freq=step
    )
    write("forecasts/a.csv", stamps, 75, ghi_w_m2=np.arange(len(stamps)) % 50 * 10)
    assert gather().current.sunshine("station", Span(DAY.cutoff, DAY.cutoff + 2 * HOUR)).tolist() == expected


def test_open_meteo_gives_one_model_its_sunshine_and_yesterday_s_forecast_with_credit(gather):
    with open_meteo_server(
        temperature=lambda *_: 70.0, error_f=lambda _: 5, forecast_past_days=9999
    ) as service:
        stations = {"station": {"latitude": 30, "longitude": -97}}
        weather = gather(
            "open-meteo", "open-meteo", open_meteo={"endpoint": service.endpoint, "stations": stations}
        )
    assert set(of_the_day(weather)) == {75}
    assert [query["run"] for _, query in service.requests if "run" in query] == ["2025-07-15T06:00"]
    assert {query["models"] for _, query in service.requests} == {"ecmwf_ifs"}
    whole = weather.current.span
    assert weather.current.sunshine("station", whole).tolist() == list(map(sunshine_w_m2, whole.index("UTC")))
    assert weather.current.wind("station", whole) == pytest.approx(
        [wind_km_h(at) / 3.6 for at in whole.index("UTC")]
    )
    assert "https://open-meteo.com/" in weather.notes[0]
    assert weather.warnings == ()


def test_a_saved_reply_is_credited_too_even_from_the_store(write, gather, tmp_path):
    assert gather(forecast=None).notes == ()
    rows = "".join(f"{at:%Y-%m-%dT%H:%M},20\n" for at in PAST)
    text = f"latitude,longitude,utc_offset_seconds\n30,-97,0\n\ntime,temperature_2m (°C)\n{rows}"
    (tmp_path / "saved.csv").write_text(text)
    for _ in range(2):
        assert "Open-Meteo" in gather("saved.csv", None).notes[0]


MONTH = pd.date_range(end=AHEAD[-1], periods=30 * 24, freq="h")
BREEZE = 1.0 + np.arange(len(MONTH)) % 5


def test_wind_is_observed_then_forecast_and_changes_the_fingerprints(write, gather):
    write("weather.csv", MONTH, 60)
    write("forecasts/a.csv", AHEAD, 75)
    still = gather()
    write("weather.csv", MONTH, 60, wind_m_s=np.where(np.arange(len(MONTH)) == 102, 70, BREEZE))
    write("forecasts/a.csv", AHEAD[::3], 75, wind_speed_kmh=3.6 * np.arange(17) * 0.3)
    windy = gather()
    known = windy.current.wind("station", Span(int(MONTH[0].timestamp()), DAY.span.end))
    assert known == pytest.approx([*BREEZE[:-49], *np.arange(48) / 10])
    assert (len(still.notes), len(windy.notes), windy.warnings) == (1, 2, ())
    assert windy.notes[0] == "1 wind speed(s) in inputs.weather are above 45 m/s, and are taken as gaps."
    assert still.fitting.fingerprint() != windy.fitting.fingerprint()


@pytest.mark.parametrize(
    ("observed", "expected", "where", "said"),
    [
        (BREEZE, np.nan, "notes", "the usual wind of recent weeks stands in"),
        (np.nan, 4, "notes", "so the day's is not used"),
        (np.where(np.arange(len(MONTH)) < 400, BREEZE, np.nan), 4, "notes", "fills its gaps"),
        (BREEZE * 5, 4, "warnings", "averages over 10 m/s"),
        (0, 0, "warnings", "is always zero"),
        (BREEZE, 14, "warnings", "far above any before it"),
    ],
)
def test_wind_that_is_lacking_or_doubtful_is_said(write, gather, observed, expected, where, said):
    write("weather.csv", MONTH, 60, wind_m_s=observed)
    write("forecasts/a.csv", AHEAD, 75, wind_m_s=expected)
    weather = gather()
    assert sum("wind" in text for text in weather.notes + weather.warnings) == 1
    assert said in getattr(weather, where)[-1]


@pytest.mark.parametrize(
    ("service", "stated", "m_s"),
    [
        ("wind_speed_10m", "mp/h", 4.47),
        ("windspeed_10m", "kn", 5.14),
        ("wind_speed_10m", "furlongs", np.nan),
        ("NWS", "5 to 15 mph", 4.47),
        ("NWS", {"unitCode": "wmoUnit:km_h-1", "value": 18}, 5),
        ("NWS", None, np.nan),
    ],
)
def test_a_saved_reply_gives_its_wind_in_any_unit(write, gather, tmp_path, service, stated, m_s):
    times = [at.isoformat() for at in AHEAD]
    reply = {
        "latitude": 30,
        "utc_offset_seconds": 0,
        "hourly_units": {"temperature_2m": "°F", service: stated},
    }
    reply["hourly"] = {"time": times, "temperature_2m": [75] * 49, service: [10] * 49}
    if service == "NWS":
        period = {"temperature": 75, "temperatureUnit": "F", "windSpeed": stated}
        reply = {"periods": [period | {"startTime": at, "endTime": at} for at in times]}
    (tmp_path / "forecasts/reply.json").write_text(json.dumps(reply))
    weather = gather()
    assert weather.current.wind("station", DAY.span) == pytest.approx([m_s] * 24, abs=0.01, nan_ok=True)
    assert bool(weather.warnings) == (stated == "furlongs")

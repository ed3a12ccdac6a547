import logging
import traceback

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError, RunError
from tasks.inputs.weather import open_meteo_client
from tasks.inputs.weather.open_meteo import fetch_forecast, fetch_observed
from tasks.readers import hourly_temperatures
from tasks.settings.open_meteo import OpenMeteo
from tests.open_meteo_server import HANG, HANG_UP, daily_wave_f, open_meteo_server, refusal, sunshine_w_m2

STATIONS = {"south": {"latitude": 30, "longitude": -97}, "north": {"latitude": 44, "longitude": -73}}
KEY = "s3cret/key+1"
DAY = pd.Timedelta(days=1)


@pytest.fixture
def service():
    with open_meteo_server() as running:
        yield running


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    seconds = []
    monkeypatch.setattr(open_meteo_client, "sleep", seconds.append)
    return seconds


def config(service, **options):
    return OpenMeteo(**{"stations": STATIONS, "endpoint": service.endpoint, **options})


def tomorrow():
    start = pd.Timestamp.now("UTC").floor("D") + pd.Timedelta(hours=30)
    return start, start + DAY


def test_each_station_gets_the_forecast_for_its_coordinates(service):
    start, end = tomorrow()
    hourly = hourly_temperatures(fetch_forecast(config(service), start, end), int(start.timestamp()), 24)
    hours = pd.date_range(start, periods=24, freq="h")
    for name, place in STATIONS.items():
        assert hourly[name].tolist() == [daily_wave_f(place["latitude"], hour) for hour in hours]


def test_a_half_hour_zone_has_readings_on_both_sides_of_every_hour(service):
    start = tomorrow()[0].floor("D") - pd.Timedelta(minutes=30)
    readings = fetch_forecast(config(service), start, start + DAY)
    assert not np.isnan(hourly_temperatures(readings, int(start.timestamp()), 24)["south"]).any()


def test_observed_weather_joins_the_archive_to_the_days_that_it_lacks(service):
    now = pd.Timestamp.now("UTC").floor("h")
    readings = fetch_observed(config(service), now - 395 * DAY, now + DAY)
    stamps = readings["timestamp"][readings["station_id"] == "north"]
    assert stamps.tolist()[: 395 * 24 + 1] == pd.date_range(now - 395 * DAY, now, freq="h").tolist()
    assert stamps.max() <= now + pd.Timedelta(hours=2)
    assert [path for path, _ in service.requests] == ["/v1/archive", "/v1/forecast"] * 2


def test_a_backfill_asks_for_past_forecasts(service):
    start = pd.Timestamp("2022-07-14 05:00Z")
    with pytest.raises(InputError, match=r"out of allowed range.*Plan a day within"):
        fetch_forecast(config(service), start, start + DAY)
    settings = config(service, past_forecast_endpoint=f"{service.url}/history/v1/forecast")
    assert len(fetch_forecast(settings, start, start + DAY)) == 2 * 25


def test_nulls_are_gaps_and_nothing_but_nulls_is_a_failure(service):
    service.temperature = lambda _, moment: None if moment.hour == 9 else 70.0
    readings = fetch_forecast(config(service), *tomorrow())
    assert set(readings["temp_f"]) == {70}
    assert 9 not in set(readings["timestamp"].dt.hour)
    service.temperature = lambda *_: None
    with pytest.raises(RunError, match="no temperatures"):
        fetch_forecast(config(service), *tomorrow())


def test_passing_failures_are_retried_with_back_off(service, waits):
    service.script.extend([(503, "<html>"), HANG_UP, HANG, (200, '{"latitude": 3')])
    assert len(fetch_forecast(config(service, timeout_seconds=1), *tomorrow())) == 50
    assert waits == [1, 2, 4, 8]


def test_an_outage_ends_after_the_retries(service):
    service.script.extend([refusal("Internal error", 500)] * 9)
    with pytest.raises(RunError, match=r"station south.*HTTP 500"):
        fetch_forecast(config(service, retries=2), *tomorrow())
    assert len(service.requests) == 3


def test_a_limit_per_minute_is_waited_out_and_one_per_day_is_not(service, waits):
    minutely = refusal("Minutely API request limit exceeded. Please try again in one minute.", 429)
    service.script.extend([minutely, (*minutely, {"Retry-After": "7"})])
    fetch_forecast(config(service), *tomorrow())
    service.script.append(refusal("Daily API request limit exceeded. Please try again tomorrow.", 429))
    with pytest.raises(RunError, match="rate limit"):
        fetch_forecast(config(service), *tomorrow())
    assert waits == [60, 7]


@pytest.mark.parametrize(
    "body", [{"latitude": 30}, {"hourly": {"time": ["soon"], "temperature_2m": [1, 2]}}, {"hourly": 3}]
)
def test_an_undocumented_reply_is_a_failure(service, body):
    service.script.append((200, body))
    with pytest.raises(RunError, match="as documented"):
        fetch_forecast(config(service), *tomorrow())


def test_mistakes_in_the_settings_are_named_and_not_retried(service):
    with pytest.raises(InputError, match=r"open_meteo\.stations"):
        fetch_forecast(config(service, stations={}), *tomorrow())
    with pytest.raises(InputError, match=r"404.*open_meteo\.endpoint"):
        fetch_forecast(config(service, endpoint=f"{service.url}/v2"), *tomorrow())
    assert len(service.requests) == 1


@pytest.mark.parametrize("script", [[], [HANG_UP], [(500, {"reason": f"apikey={KEY}"})]])
def test_the_key_is_sent_but_never_shown(service, caplog, script):
    caplog.set_level(logging.DEBUG)
    service.key = KEY
    settings = config(service, api_key=KEY, retries=0)
    assert len(fetch_forecast(settings, *tomorrow())) == 50
    service.key = "another"
    service.script.extend(script)
    with pytest.raises((InputError, RunError)) as raised:
        fetch_forecast(settings, *tomorrow())
    shown, error = caplog.text + repr(settings), raised.value
    while error:
        shown += "".join(traceback.format_exception(error)) + repr(vars(error))
        error = error.__cause__ or error.__context__
    assert "HTTP Request" in shown
    assert "s3cret" not in shown


@pytest.mark.parametrize(
    ("options", "api", "url"),
    [
        ({}, "forecast", "https://api.open-meteo.com/v1/forecast"),
        ({"api_key": "k"}, "archive", "https://customer-archive-api.open-meteo.com/v1/archive"),
        ({}, "past forecast", "https://historical-forecast-api.open-meteo.com/v1/forecast"),
        ({}, "previous runs", "https://previous-runs-api.open-meteo.com/v1/forecast"),
        ({"api_key": "k"}, "single runs", "https://customer-single-runs-api.open-meteo.com/v1/forecast"),
        ({"endpoint": "http://127.0.0.1:1"}, "archive", "http://127.0.0.1:1/v1/archive"),
        ({"endpoint": "http://127.0.0.1:1/om/v1/forecast"}, "archive", "http://127.0.0.1:1/om/v1/archive"),
    ],
)
def test_addresses(options, api, url):
    assert open_meteo_client._endpoint(OpenMeteo(**options), api) == url


def test_a_model_that_lacks_the_time_is_replaced_with_a_warning(service):
    service.lacking, warnings = ("ecmwf_ifs",), []
    assert len(fetch_forecast(config(service), *tomorrow(), warnings)) == 50
    assert "lacks the model ecmwf_ifs for station south" in warnings[0]


@pytest.mark.parametrize(
    "script", [[refusal("Not in your plan", 403)] * 2, []], ids=["refused", "too long ago"]
)
def test_a_backfill_without_previous_runs_says_that_it_saw_better_weather(service, script):
    start = pd.Timestamp("2025-07-14 05:00Z" if script else "2023-07-14 05:00Z")
    service.script.extend(script)
    service.temperature, service.error_f, warnings = lambda *_: 70.0, lambda _: 5, []
    settings = config(service, past_forecast_endpoint=f"{service.url}/history/v1/forecast")
    assert set(fetch_forecast(settings, start, start + DAY, warnings)["temp_f"]) == {70}
    assert "better weather" in warnings[0]


def test_a_refused_archive_names_the_plan_that_has_it(service):
    service.script.append(refusal("Forbidden", 403))
    with pytest.raises(InputError, match=r"Professional plan.*inputs\.weather"):
        fetch_observed(config(service), *(moment - 30 * DAY for moment in tomorrow()))


def test_a_refused_past_forecast_names_the_forecast_as_what_to_replace(service):
    service.script.append(refusal("Forbidden", 403))
    start = pd.Timestamp("2023-07-14 05:00Z")
    with pytest.raises(InputError, match=r"Professional plan.*inputs\.forecast"):
        fetch_forecast(config(service), start, start + DAY)


# A day in Chicago, from the cut-off a day before it, planned at 14:00. The run of 12:00 UTC is not yet out.
CUT_OFF, PLANNED, RUN = (pd.Timestamp(f"2025-07-15 {hour}:00Z") for hour in ("05", "19", "06"))
HOUR = pd.Timedelta(hours=1)


def backfill(service):
    """Each hour's temperature tells when its run began: 70 °F, and one more for each hour after `RUN`."""
    service.temperature, service.forecast_past_days, warnings = lambda *_: 70.0, 9999, []
    service.error_f = lambda start: (start - RUN) / HOUR
    readings = fetch_forecast(config(service), CUT_OFF, CUT_OFF + 2 * DAY, warnings, issued_by=PLANNED)
    south = readings[readings["station_id"] == "south"].set_index("timestamp")
    assert len(south) == 49
    assert south["ghi_w_m2"].tolist() == list(map(sunshine_w_m2, south.index))
    assert warnings == []
    return south["temp_f"] - 70


def test_a_backfill_gets_the_last_run_that_had_been_published(service):
    assert set(backfill(service)) == {0}
    assert {query["run"] for _, query in service.requests if "run" in query} == {"2025-07-15T06:00"}


@pytest.mark.parametrize("how", ["refused", "in plain text", "cut short"])
def test_a_missing_run_gives_way_to_the_one_before(service, how):
    if how == "refused":
        service.has_run = lambda start: start != RUN
    elif how == "in plain text":
        service.script.append((200, "Unexpected error while streaming data: modelRunUnavailable(model: x)"))
    else:
        query = {"latitude": "30", "longitude": "-97", "timezone": "GMT", "hourly": "temperature_2m"}
        service.script.append(
            service.answer("/v1/forecast", query | {"run": str(RUN), "forecast_hours": "30"})
        )
    assert set(backfill(service)) == {-6}


def test_without_single_runs_each_hour_is_from_enough_days_before_and_no_more(service):
    service.has_run = lambda _: False
    begun = backfill(service)[PLANNED:] * HOUR + RUN
    assert begun.max() == PLANNED - 9 * HOUR
    assert begun.min() > PLANNED - 9 * HOUR - DAY


def test_sunshine_has_no_gap_where_the_archive_ends(service):
    now = pd.Timestamp.now("UTC").floor("h")
    assert fetch_observed(config(service), now - 20 * DAY, now)["ghi_w_m2"].notna().all()

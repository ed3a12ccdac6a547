"""Fetch forecast and observed temperatures from Open-Meteo (https://open-meteo.com/en/docs)."""

import logging
import re
from datetime import UTC, date, datetime, timedelta
from time import sleep
from typing import Any, Literal
from urllib.parse import quote_plus

import httpx
import pandas as pd
import tenacity

from tasks.errors import InputError, RunError
from tasks.readers.notes import Notes
from tasks.readers.options import OpenMeteo
from tasks.readers.weather.replies import open_meteo_readings

_Api = Literal["forecast", "archive", "past forecast"]
_PUBLIC: dict[_Api, str] = {
    "forecast": "api.open-meteo.com/v1/forecast",
    "archive": "archive-api.open-meteo.com/v1/archive",
    "past forecast": "historical-forecast-api.open-meteo.com/v1/forecast",
}
# The archive's reanalysis arrives about five days late; the forecast API has the days since.
_ARCHIVE_DELAY = timedelta(days=7)
# The forecast API accepts 92 past days, but the oldest of them may be null.
_FORECAST_MEMORY = timedelta(days=45)
_LONGEST_WAIT_SECONDS = 120


class _TransientError(Exception):
    """A failure that may pass. Its text never holds the key."""

    def __init__(self, reason: str, wait_seconds: float = 0) -> None:
        super().__init__(reason)
        self.wait_seconds = wait_seconds


def _hide_key(record: logging.LogRecord) -> bool:
    if "apikey=" in (message := record.getMessage()):
        record.msg, record.args = re.sub(r"apikey=[^&\s]*", "apikey=***", message), ()
    return True


# httpx logs each URL, and Open-Meteo takes its key in the URL.
logging.getLogger("httpx").addFilter(_hide_key)


def fetch_forecast(config: OpenMeteo, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """Each station's hourly forecast from `start` to `end`, in the frame of `WeatherFile.readings`."""
    first, last = _days(start, end)
    api: _Api = "past forecast" if first < _today() - _FORECAST_MEMORY else "forecast"
    return _fetch(config, [(api, first, last)], start, end)


def fetch_observed(config: OpenMeteo, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """Each station's past temperatures from `start` to `end`. Hours still to come are left out."""
    end = min(end, pd.Timestamp.now(UTC))
    first, last = _days(start, end)
    archived = _today() - _ARCHIVE_DELAY
    spans: list[tuple[_Api, date, date]] = [
        ("archive", first, min(last, archived)),
        ("forecast", max(first, archived + timedelta(days=1)), last),
    ]
    return _fetch(config, [span for span in spans if span[1] <= span[2]], start, end)


def _today() -> date:
    return datetime.now(UTC).date()


def _days(start: pd.Timestamp, end: pd.Timestamp) -> tuple[date, date]:
    return start.tz_convert(UTC).date(), end.tz_convert(UTC).ceil("h").date()


def _fetch(
    config: OpenMeteo, spans: list[tuple[_Api, date, date]], start: pd.Timestamp, end: pd.Timestamp
) -> pd.DataFrame:
    if not config.stations:
        raise InputError(
            "Weather from Open-Meteo needs each station's coordinates. Add to the settings: "
            "[open_meteo.stations] with a line such as KAUS = { latitude = 30.18, longitude = -97.68 }."
        )
    if not spans:
        raise InputError(f"No weather has been observed yet for {start:%Y-%m-%d}. Plan an earlier day.")
    with httpx.Client(timeout=config.timeout_seconds, headers={"User-Agent": "setback"}) as client:
        frames = [_station_span(client, config, name, *span) for name in config.stations for span in spans]
    readings = pd.concat(frames)
    # Whole UTC hours on both sides, between which a zone with a half-hour offset interpolates.
    bounds = start.tz_convert(UTC).floor("h"), end.tz_convert(UTC).ceil("h")
    readings = readings[readings["timestamp"].between(*bounds)].reset_index(drop=True)
    if readings.empty:
        raise RunError(
            f"Open-Meteo has no temperatures from {start:%Y-%m-%d} to {end:%Y-%m-%d}. "
            "Try again later, or give the weather as a file."
        )
    return readings


def _endpoint(config: OpenMeteo, api: _Api) -> httpx.URL:
    """With an endpoint of one's own, no request goes to Open-Meteo's servers."""
    explicit = {"archive": config.archive_endpoint, "past forecast": config.past_forecast_endpoint}.get(api)
    url = httpx.URL(explicit or config.endpoint or "")
    if not url.host or (api != "forecast" and not explicit and url.host.endswith(".open-meteo.com")):
        return httpx.URL(f"https://{'customer-' if config.api_key else ''}{_PUBLIC[api]}")
    if url.path == "/":
        url = url.copy_with(path="/v1/archive" if api == "archive" else "/v1/forecast")
    return url.join("archive") if api == "archive" and not explicit else url


def _station_span(
    client: httpx.Client, config: OpenMeteo, station: str, api: _Api, first: date, last: date
) -> pd.DataFrame:
    place, url = config.stations[station], _endpoint(config, api)
    query = {
        "latitude": str(place.latitude),
        "longitude": str(place.longitude),
        "hourly": "temperature_2m",
        "temperature_unit": "fahrenheit",
        "timezone": "GMT",
        "start_date": first.isoformat(),
        "end_date": last.isoformat(),
    }
    if config.api_key:
        query["apikey"] = config.api_key.get_secret_value()
    what = f"the {api} for station {station}, {first} to {last}"
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_TransientError),
        stop=tenacity.stop_after_attempt(config.retries + 1),
        wait=_wait,
        sleep=sleep,
        reraise=True,
    )
    try:
        reply = retrying(_request, client, url, query, what)
    except _TransientError as error:
        raise RunError(
            f"Open-Meteo at {url.host} did not give {what} ({error}). Try again later, check "
            "open_meteo.endpoint, or give the weather as a file."
        ) from None
    try:
        return open_meteo_readings(f"the reply with {what}", reply, station, Notes())
    except (InputError, KeyError, TypeError, ValueError, AttributeError) as error:
        problem = _without_key(f"{type(error).__name__}: {error}", query)
    raise RunError(f"Open-Meteo at {url.host} did not answer as documented ({problem}).")


def _wait(attempts: tenacity.RetryCallState) -> float:
    error = attempts.outcome.exception() if attempts.outcome else None
    asked = error.wait_seconds if isinstance(error, _TransientError) else 0
    return max(asked, min(2.0 ** (attempts.attempt_number - 1), 30))


def _request(client: httpx.Client, url: httpx.URL, query: dict[str, str], what: str) -> dict[str, Any]:
    response = None
    try:
        response = client.get(url, params=query)
    except httpx.HTTPError as error:
        failure = _without_key(f"{type(error).__name__}: {error}", query)
    if response is None:
        # Raised out here so that httpx's error, which holds the URL, is not chained to it.
        raise _TransientError(failure)
    try:
        reply = response.json()
    except ValueError:
        reply = None
    reply = reply if isinstance(reply, dict) else {}
    status = response.status_code
    if status == httpx.codes.OK and reply and not reply.get("error"):
        return reply
    reason = _without_key(f"HTTP {status}: {reply.get('reason', 'no reason given')}", query)
    if status == httpx.codes.TOO_MANY_REQUESTS or "limit exceeded" in reason:
        raise _rate_limit(response, reason, what)
    if status in (httpx.codes.OK, httpx.codes.REQUEST_TIMEOUT) or response.is_server_error:
        raise _TransientError(reason)
    if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN) or "key" in reason.lower():
        remedy = "Check open_meteo.api_key, and that your plan includes this API."
    elif "range" in reason and "date" in reason:
        remedy = "Plan a day within that range, or give the weather as a file."
    else:
        remedy = "Check open_meteo.stations and open_meteo.endpoint."
    raise InputError(f"Open-Meteo at {url.host} refused {what} ({reason}). {remedy}")


def _rate_limit(response: httpx.Response, reason: str, what: str) -> Exception:
    """A limit per minute is waited out; one per hour, day or month is not."""
    asked = response.headers.get("Retry-After", "")
    wait = int(asked) if asked.isdecimal() else 60 if "minutely" in reason.lower() else 0
    if wait > _LONGEST_WAIT_SECONDS or re.search("(?i)hourly|daily|monthly", reason):
        return RunError(
            f"Open-Meteo's rate limit stopped {what} ({reason}). Try again later, or set open_meteo.api_key."
        )
    return _TransientError(reason, wait)


def _without_key(text: str, query: dict[str, str]) -> str:
    if key := query.get("apikey"):
        text = text.replace(key, "***").replace(quote_plus(key), "***")
    return text[:300]

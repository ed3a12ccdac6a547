"""Fetch forecast and observed weather from Open-Meteo (https://open-meteo.com/en/docs)."""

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
from tasks.readers.weather.replies import SUNSHINE, TEMPERATURE, open_meteo_readings
from tasks.settings.open_meteo import OpenMeteo

# The licence asks for this wherever the data is shown.
ATTRIBUTION = "Weather data by Open-Meteo.com (https://open-meteo.com/), under CC BY 4.0."

_Api = Literal["forecast", "archive", "past forecast", "previous runs"]
_PUBLIC: dict[_Api, str] = {
    "forecast": "api.open-meteo.com/v1/forecast",
    "archive": "archive-api.open-meteo.com/v1/archive",
    "past forecast": "historical-forecast-api.open-meteo.com/v1/forecast",
    "previous runs": "previous-runs-api.open-meteo.com/v1/forecast",
}
_ANY_MODEL = "best_match"
_FIRST_PREVIOUS_RUN = date(2024, 1, 1)
# A model with fewer of the hours than this does not cover the place or the time.
_COVERED = 0.9
# Some of the archive's models arrive about five days late; the forecast API has the days since.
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


def fetch_forecast(
    config: OpenMeteo, start: pd.Timestamp, end: pd.Timestamp, warnings: list[str] | None = None
) -> pd.DataFrame:
    """Each station's hourly forecast from `start` to `end`, in the frame of `WeatherFile.readings`.

    For a time that has passed it is the forecast as it stood a day before, if the service has that.
    """
    warnings = [] if warnings is None else warnings
    first, last = _days(start, end)
    if end <= pd.Timestamp.now(UTC):
        reason = f"its previous runs begin in {_FIRST_PREVIOUS_RUN.year}"
        if first >= _FIRST_PREVIOUS_RUN:
            try:
                return _fetch(config, [("previous runs", first, last)], start, end, warnings)
            except InputError as error:
                reason = str(error).rstrip(".")
        warnings.append(
            f"Open-Meteo did not give the forecast as it stood the day before ({reason}). This plan saw "
            "better weather than a day-ahead run would have."
        )
    api: _Api = "past forecast" if first < _today() - _FORECAST_MEMORY else "forecast"
    return _fetch(config, [(api, first, last)], start, end, warnings)


def fetch_observed(
    config: OpenMeteo, start: pd.Timestamp, end: pd.Timestamp, warnings: list[str] | None = None
) -> pd.DataFrame:
    """Each station's past weather from `start` to `end`. Hours still to come are left out."""
    end = min(end, pd.Timestamp.now(UTC))
    first, last = _days(start, end)
    archived = _today() - _ARCHIVE_DELAY
    spans: list[tuple[_Api, date, date]] = [
        ("archive", first, min(last, archived)),
        # The two share a day, or the archive's last hour would lack its sunshine.
        ("forecast", max(first, archived), last if last > archived else date.min),
    ]
    spans = [span for span in spans if span[1] <= span[2]]
    return _fetch(config, spans, start, end, [] if warnings is None else warnings)


def _today() -> date:
    return datetime.now(UTC).date()


def _days(start: pd.Timestamp, end: pd.Timestamp) -> tuple[date, date]:
    """An hour more than is wanted, because the service stamps an hour's sunshine at its end."""
    return start.tz_convert(UTC).date(), (end.tz_convert(UTC).ceil("h") + pd.Timedelta(hours=1)).date()


def _fetch(
    config: OpenMeteo,
    spans: list[tuple[_Api, date, date]],
    start: pd.Timestamp,
    end: pd.Timestamp,
    warnings: list[str],
) -> pd.DataFrame:
    if not config.stations:
        raise InputError(
            "Weather from Open-Meteo needs each station's coordinates. Add to the settings: "
            "[open_meteo.stations] with a line such as KAUS = { latitude = 30.18, longitude = -97.68 }."
        )
    if not spans:
        raise InputError(f"No weather has been observed yet for {start:%Y-%m-%d}. Plan an earlier day.")
    with httpx.Client(timeout=config.timeout_seconds, headers={"User-Agent": "setback"}) as client:
        found = [
            _covered_span(client, config, name, span, warnings) for name in config.stations for span in spans
        ]
    readings = pd.concat(found).groupby(["station_id", "timestamp"], as_index=False).last()
    # Whole UTC hours on both sides, between which a zone with a half-hour offset interpolates.
    bounds = start.tz_convert(UTC).floor("h"), end.tz_convert(UTC).ceil("h")
    readings = readings[readings["timestamp"].between(*bounds)].dropna(subset="temp_f", ignore_index=True)
    if readings.empty:
        raise RunError(
            f"Open-Meteo has no temperatures from {start:%Y-%m-%d} to {end:%Y-%m-%d}. "
            "Try again later, or give the weather as a file."
        )
    return readings


def _endpoint(config: OpenMeteo, api: _Api) -> httpx.URL:
    """With an endpoint of one's own, no request goes to Open-Meteo's servers."""
    explicit = {
        "archive": config.archive_endpoint,
        "past forecast": config.past_forecast_endpoint,
        "previous runs": config.previous_runs_endpoint,
    }.get(api)
    url = httpx.URL(explicit or config.endpoint or "")
    if not url.host or (api != "forecast" and not explicit and url.host.endswith(".open-meteo.com")):
        return httpx.URL(f"https://{'customer-' if config.api_key else ''}{_PUBLIC[api]}")
    if url.path == "/":
        url = url.copy_with(path="/v1/archive" if api == "archive" else "/v1/forecast")
    return url.join("archive") if api == "archive" and not explicit else url


def _covered_span(
    client: httpx.Client, config: OpenMeteo, station: str, span: tuple[_Api, date, date], warnings: list[str]
) -> pd.DataFrame:
    """From the one model that homes are both fitted and planned on, or else from the service's choice."""
    api = span[0]
    readings = _station_span(client, config, station, config.model, *span)
    if _coverage(readings) < _COVERED and config.model != _ANY_MODEL:
        other = _station_span(client, config, station, _ANY_MODEL, *span)
        if _coverage(other) > _coverage(readings):
            readings = other
            warnings.append(
                f"Open-Meteo's {api} API lacks the model {config.model} for station {station} "
                f"from {span[1]}, so another stood in. Homes may be fitted and planned on different ones."
            )
    if api == "previous runs" and _coverage(readings) < _COVERED:
        raise InputError(f"it has no previous runs for station {station}")
    return readings


def _coverage(readings: pd.DataFrame) -> float:
    return float(readings["temp_f"].notna().sum() / max(len(readings), 1))


def _station_span(
    client: httpx.Client, config: OpenMeteo, station: str, model: str, api: _Api, first: date, last: date
) -> pd.DataFrame:
    place, url = config.stations[station], _endpoint(config, api)
    suffix = "_previous_day1" if api == "previous runs" else ""
    query = {
        "latitude": str(place.latitude),
        "longitude": str(place.longitude),
        "hourly": f"{TEMPERATURE}{suffix},{SUNSHINE}{suffix}",
        "models": model,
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
        return open_meteo_readings(f"the reply with {what}", reply, station, Notes(), suffix)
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
        remedy = (
            "Check open_meteo.api_key. Past weather and past forecasts need the Professional plan: with a "
            "Standard key, give observed weather as a file."
        )
    elif "range" in reason and "date" in reason:
        remedy = "Plan a day within that range, or give the weather as a file."
    else:
        remedy = "Check open_meteo.stations, open_meteo.model and open_meteo.endpoint."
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

"""Requests to Open-Meteo: their addresses, their retries, and error messages that omit the API key."""

import logging
import re
from collections.abc import Mapping, Sequence
from time import sleep
from typing import Any, Literal
from urllib.parse import quote_plus

import httpx
import pandas as pd
import tenacity

from tasks.errors import InputError, RunError
from tasks.readers.notes import Notes
from tasks.readers.weather.replies import SUNSHINE, TEMPERATURE, WIND, open_meteo_readings
from tasks.settings.open_meteo import OpenMeteo

Api = Literal["forecast", "archive", "past forecast", "previous runs", "single runs"]
_PUBLIC: dict[Api, str] = {
    "forecast": "api.open-meteo.com/v1/forecast",
    "archive": "archive-api.open-meteo.com/v1/archive",
    "past forecast": "historical-forecast-api.open-meteo.com/v1/forecast",
    "previous runs": "previous-runs-api.open-meteo.com/v1/forecast",
    "single runs": "single-runs-api.open-meteo.com/v1/forecast",
}
_LONGEST_WAIT_SECONDS = 120
# The service reports a missing run with HTTP 400, or with HTTP 200 and plain text if it has begun to answer.
_MISSING_RUN = re.compile("model run is not available|modelRunUnavailable")


class MissingRunError(InputError):
    """The service does not have the model run that was asked for."""


class _TransientError(Exception):
    """A failure that is worth retrying. Its text never contains the API key."""

    def __init__(self, reason: str, wait_seconds: float = 0) -> None:
        super().__init__(reason)
        self.wait_seconds = wait_seconds


def _hide_key(record: logging.LogRecord) -> bool:
    if "apikey=" in (message := record.getMessage()):
        record.msg, record.args = re.sub(r"apikey=[^&\s]*", "apikey=***", message), ()
    return True


# httpx logs each URL, and Open-Meteo takes its key in the URL.
logging.getLogger("httpx").addFilter(_hide_key)


def connect(config: OpenMeteo) -> httpx.Client:
    if not config.stations:
        raise InputError(
            "Weather from Open-Meteo needs each station's coordinates. Add to the settings: "
            "[open_meteo.stations] with a line such as KAUS = { latitude = 30.18, longitude = -97.68 }."
        )
    return httpx.Client(timeout=config.timeout_seconds, headers={"User-Agent": "setback"})


def request_readings(
    client: httpx.Client,
    config: OpenMeteo,
    api: Api,
    station: str,
    choice: Mapping[str, str],
    when: str,
    suffixes: Sequence[str] = ("",),
) -> list[pd.DataFrame]:
    """A station's readings, in one frame for each suffix of the variables' names.

    `choice` holds the parameters that select the model and the hours, and `when` names those in messages.
    """
    place, url = config.stations[station], _endpoint(config, api)
    query = {
        "latitude": str(place.latitude),
        "longitude": str(place.longitude),
        "hourly": ",".join(name + suffix for suffix in suffixes for name in (TEMPERATURE, SUNSHINE, WIND)),
        "temperature_unit": "fahrenheit",
        "timezone": "GMT",
        **choice,
    }
    if config.api_key:
        query["apikey"] = config.api_key.get_secret_value()
    what = f"the {api} for station {station}, {when}"
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_TransientError),
        stop=tenacity.stop_after_attempt(config.retries + 1),
        wait=_wait,
        sleep=sleep,
        reraise=True,
    )
    try:
        reply = retrying(_request, client, api, url, query, what)
    except _TransientError as error:
        raise RunError(
            f"Open-Meteo at {url.host} did not give {what} ({error}). Try again later, check "
            "open_meteo.endpoint, or give the weather as a file."
        ) from None
    try:
        return [open_meteo_readings(f"the reply with {what}", reply, station, Notes(), s) for s in suffixes]
    except (InputError, KeyError, TypeError, ValueError, AttributeError) as error:
        problem = _without_key(f"{type(error).__name__}: {error}", query)
    raise RunError(f"Open-Meteo at {url.host} did not answer as documented ({problem}).")


def _endpoint(config: OpenMeteo, api: Api) -> httpx.URL:
    """Return the URL of `api`. If the settings name a self-hosted endpoint, no request goes to Open-Meteo."""
    explicit = {
        "archive": config.archive_endpoint,
        "past forecast": config.past_forecast_endpoint,
        "previous runs": config.previous_runs_endpoint,
        "single runs": config.single_runs_endpoint,
    }.get(api)
    url = httpx.URL(explicit or config.endpoint or "")
    if not url.host or (api != "forecast" and not explicit and url.host.endswith(".open-meteo.com")):
        return httpx.URL(f"https://{'customer-' if config.api_key else ''}{_PUBLIC[api]}")
    if url.path == "/":
        url = url.copy_with(path="/v1/archive" if api == "archive" else "/v1/forecast")
    return url.join("archive") if api == "archive" and not explicit else url


def _wait(attempts: tenacity.RetryCallState) -> float:
    error = attempts.outcome.exception() if attempts.outcome else None
    asked = error.wait_seconds if isinstance(error, _TransientError) else 0
    return max(asked, min(2.0 ** (attempts.attempt_number - 1), 30))


def _request(
    client: httpx.Client, api: Api, url: httpx.URL, query: dict[str, str], what: str
) -> dict[str, Any]:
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
    if _MISSING_RUN.search(response.text):
        raise MissingRunError(f"Open-Meteo at {url.host} does not have {what}.")
    reason = _without_key(f"HTTP {status}: {reply.get('reason', 'no reason given')}", query)
    if status == httpx.codes.TOO_MANY_REQUESTS or "limit exceeded" in reason:
        raise _rate_limit(response, reason, what)
    if status in (httpx.codes.OK, httpx.codes.REQUEST_TIMEOUT) or response.is_server_error:
        raise _TransientError(reason)
    if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN) or "key" in reason.lower():
        remedy = "Check open_meteo.api_key."
        if api != "forecast":
            setting = "inputs.weather" if api == "archive" else "inputs.forecast"
            remedy += f" This needs the Professional plan: with a Standard key, give {setting} as a file."
    elif "range" in reason and "date" in reason:
        remedy = "Plan a day within that range, or give the weather as a file."
    else:
        remedy = "Check open_meteo.stations, open_meteo.model and open_meteo.endpoint."
    raise InputError(f"Open-Meteo at {url.host} refused {what} ({reason}). {remedy}")


def _rate_limit(response: httpx.Response, reason: str, what: str) -> Exception:
    """Return the error for a rate limit. A limit per minute is retried; one per hour, day or month is not."""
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

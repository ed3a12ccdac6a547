"""Fetch forecast and observed weather from Open-Meteo (https://open-meteo.com/en/docs)."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import partial

import httpx
import numpy as np
import pandas as pd

from tasks.errors import InputError, RunError
from tasks.inputs.weather.open_meteo_client import Api, MissingRunError, connect, request_readings
from tasks.settings.open_meteo import OpenMeteo

# The licence requires both links, and a note of any changes, wherever the data is shown.
ATTRIBUTION = (
    "Weather data by Open-Meteo.com (https://open-meteo.com/), under CC BY 4.0 "
    "(https://creativecommons.org/licenses/by/4.0/), converted to local hours and °F."
)

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_ANY_MODEL = "best_match"
_FIRST_PREVIOUS_RUN = date(2024, 1, 1)
_FIRST_SINGLE_RUN = date(2024, 3, 14)
# Global models start a run every six hours from midnight UTC, and most regional ones at those times too.
_RUN_INTERVAL = pd.Timedelta(hours=6)
_RUNS_TRIED = 4
# The service says that a global run is typically published 4 to 6 hours after its start, and often late.
_PUBLISHING = pd.Timedelta(hours=8)
_MOST_PREVIOUS_DAYS = 7
# A weather model with temperatures for less than this share of the hours does not cover the place or time.
_COVERED = 0.9
# Some of the archive's models arrive about five days late; the forecast API has the days since.
_ARCHIVE_DELAY = timedelta(days=7)
# The forecast API accepts 92 past days, but the oldest of them may be null.
_FORECAST_MEMORY = timedelta(days=45)


@dataclass(frozen=True)
class _Fetch:
    """One fetch from Open-Meteo: its connection, the time wanted, and the warnings so far."""

    client: httpx.Client
    config: OpenMeteo
    start: pd.Timestamp
    end: pd.Timestamp
    warnings: list[str]

    @property
    def hours(self) -> pd.DatetimeIndex:
        """The whole UTC hours around the period, so that a zone with a half-hour offset can interpolate."""
        return pd.date_range(
            self.start.tz_convert(UTC).floor("h"), self.end.tz_convert(UTC).ceil("h"), freq="h"
        )

    @property
    def days(self) -> tuple[date, date]:
        """The first and last UTC date to request.

        They reach one hour further than `hours`, because the service stamps an hour's sunshine at its end.
        """
        return self.start.tz_convert(UTC).date(), (self.end.tz_convert(UTC).ceil("h") + _HOUR).date()


def fetch_forecast(
    config: OpenMeteo,
    start: pd.Timestamp,
    end: pd.Timestamp,
    warnings: list[str] | None = None,
    *,
    issued_by: pd.Timestamp | None = None,
) -> pd.DataFrame:
    """Return each station's hourly forecast from `start` to `end`, in the form of `WeatherFile.readings`.

    For a past period, it is the forecast as published at `issued_by` (by default 24 hours before `end`). If
    the service lacks that, its latest runs are used, with a warning. `issued` says by when it was out.
    """
    with connect(config) as client:
        fetch = _Fetch(client, config, start, end, [] if warnings is None else warnings)
        if end <= pd.Timestamp.now(UTC):
            issued_by = end - _DAY if issued_by is None else issued_by
            try:
                issued_by = issued_by.tz_convert(UTC)
                return _as_issued(fetch, issued_by - _PUBLISHING).assign(issued=issued_by.floor("s"))
            except InputError as error:
                fetch.warnings.append(
                    "Open-Meteo did not give the forecast as it stood the day before "
                    f"({str(error).rstrip('.')}). This plan saw better weather than a day-ahead run "
                    "would have."
                )
        latest = _joined(fetch, [_latest_runs(fetch, station) for station in config.stations])
        return latest.assign(issued=pd.Timestamp.now(UTC).floor("s"))


def fetch_observed(
    config: OpenMeteo, start: pd.Timestamp, end: pd.Timestamp, warnings: list[str] | None = None
) -> pd.DataFrame:
    """Each station's past weather from `start` to `end`. Hours still to come are left out."""
    end = min(end, pd.Timestamp.now(UTC))
    with connect(config) as client:
        fetch = _Fetch(client, config, start, end, [] if warnings is None else warnings)
        (first, last), archived = fetch.days, _today() - _ARCHIVE_DELAY
        spans: list[tuple[Api, date, date]] = [
            ("archive", first, min(last, archived)),
            # The two share a day, or the archive's last hour would lack its sunshine.
            ("forecast", max(first, archived), last if last > archived else date.min),
        ]
        spans = [span for span in spans if span[1] <= span[2]]
        if not spans:
            raise InputError(f"No weather has been observed yet for {start:%Y-%m-%d}. Plan an earlier day.")
        return _joined(fetch, [_dated(fetch, name, *span) for name in config.stations for span in spans])


def _today() -> date:
    return datetime.now(UTC).date()


def _as_issued(fetch: _Fetch, started_by: pd.Timestamp) -> pd.DataFrame:
    """Return the forecast from model runs that had started by `started_by`, or raise InputError."""
    if started_by.date() >= _FIRST_SINGLE_RUN:
        with suppress(InputError):
            return _from_every_station(fetch, partial(_single_run, started_by=started_by))
    if fetch.days[0] < _FIRST_PREVIOUS_RUN:
        raise InputError(f"its previous runs begin in {_FIRST_PREVIOUS_RUN.year}")
    return _from_every_station(fetch, partial(_previous_days, started_by=started_by))


def _from_every_station(fetch: _Fetch, get: Callable[[_Fetch, str], pd.DataFrame]) -> pd.DataFrame:
    """Join the readings that `get` gives for each station. Its warnings are kept only if all succeed."""
    attempt = replace(fetch, warnings=[])
    readings = _joined(attempt, [get(attempt, station) for station in fetch.config.stations])
    fetch.warnings.extend(attempt.warnings)
    return readings


def _single_run(fetch: _Fetch, station: str, started_by: pd.Timestamp) -> pd.DataFrame:
    """Return the newest complete run that began by `started_by`. Earlier runs fill the hours before it."""
    hours = fetch.hours
    for age in range(_RUNS_TRIED):
        run = min(started_by, hours[-1]).floor(_RUN_INTERVAL) - age * _RUN_INTERVAL
        # This API takes a number of hours from the run's start, not dates. One extra hour is requested
        # because sunshine is stamped at an hour's end.
        choice = {
            "models": fetch.config.model,
            "run": f"{run:%Y-%m-%dT%H:%M}",
            "forecast_hours": str((hours[-1] - run) // _HOUR + 2),
        }
        try:
            (readings,) = request_readings(
                fetch.client, fetch.config, "single runs", station, choice, f"from {choice['run']}"
            )
        except MissingRunError:
            continue
        if hours[hours >= run].isin(readings.dropna(subset="temp_f")["timestamp"]).all():
            if run <= hours[0]:
                return readings
            earlier = _latest_runs(replace(fetch, end=run - _HOUR), station)
            return pd.concat([earlier[earlier["timestamp"] < run], readings[readings["timestamp"] >= run]])
    raise MissingRunError(f"it has no single run for station {station}")


def _previous_days(fetch: _Fetch, station: str, started_by: pd.Timestamp) -> pd.DataFrame:
    """Return each hour as forecast N days earlier, for the least N that reaches back to `started_by`."""
    # An hour's age is counted from its end, at which its sunshine is stamped.
    ages = np.array([max(math.ceil((hour + _HOUR - started_by) / _DAY), 0) for hour in fetch.hours])
    if ages.max() > _MOST_PREVIOUS_DAYS:
        raise InputError(f"its previous runs reach back only {_MOST_PREVIOUS_DAYS} days")
    hours_of = {f"_previous_day{age}" if age else "": fetch.hours[ages == age] for age in np.unique(ages)}
    first, last = fetch.days

    def get(model: str) -> pd.DataFrame:
        choice = {"models": model, "start_date": str(first), "end_date": str(last)}
        frames = request_readings(
            fetch.client, fetch.config, "previous runs", station, choice, f"{first} to {last}", list(hours_of)
        )
        pairs = zip(frames, hours_of.values(), strict=True)
        return pd.concat(frame[frame["timestamp"].isin(hours)] for frame, hours in pairs)

    readings = _covered(fetch, station, "previous runs", first, get)
    if _coverage(readings) < _COVERED:
        raise InputError(f"it has no previous runs for station {station}")
    return readings


def _latest_runs(fetch: _Fetch, station: str) -> pd.DataFrame:
    """Return each hour's weather from the latest model run that had begun by that hour."""
    first, last = fetch.days
    return _dated(
        fetch, station, "past forecast" if first < _today() - _FORECAST_MEMORY else "forecast", first, last
    )


def _dated(fetch: _Fetch, station: str, api: Api, first: date, last: date) -> pd.DataFrame:
    def get(model: str) -> pd.DataFrame:
        choice = {"models": model, "start_date": str(first), "end_date": str(last)}
        return request_readings(fetch.client, fetch.config, api, station, choice, f"{first} to {last}")[0]

    return _covered(fetch, station, api, first, get)


def _covered(
    fetch: _Fetch, station: str, api: Api, first: date, get: Callable[[str], pd.DataFrame]
) -> pd.DataFrame:
    """Return the readings of the configured weather model, or of the service's choice if it has too few.

    The configured model is preferred so that homes are fitted and planned on the same one.
    """
    model = fetch.config.model
    readings = get(model)
    if _coverage(readings) < _COVERED and model != _ANY_MODEL:
        other = get(_ANY_MODEL)
        if _coverage(other) > _coverage(readings):
            readings = other
            fetch.warnings.append(
                f"Open-Meteo's {api} API lacks the model {model} for station {station} "
                f"from {first}, so another stood in. Homes may be fitted and planned on different ones."
            )
    return readings


def _coverage(readings: pd.DataFrame) -> float:
    return float(readings["temp_f"].notna().sum() / max(len(readings), 1))


def _joined(fetch: _Fetch, found: list[pd.DataFrame]) -> pd.DataFrame:
    readings = pd.concat(found).groupby(["station_id", "timestamp"], as_index=False).last()
    wanted = readings["timestamp"].between(fetch.hours.min(), fetch.hours.max())
    readings = readings[wanted].dropna(subset="temp_f", ignore_index=True)
    if readings.empty:
        raise RunError(
            f"Open-Meteo has no temperatures from {fetch.start:%Y-%m-%d} to {fetch.end:%Y-%m-%d}. "
            "Try again later, or give the weather as a file."
        )
    return readings

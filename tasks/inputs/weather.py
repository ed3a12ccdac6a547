"""The temperatures that a day's plan rests on: observed up to the cut-off, forecast after it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import HOUR, Day, Span, instant, local_time
from tasks.digest import digest
from tasks.errors import InputError
from tasks.inputs.observed import read_observed_weather
from tasks.inputs.open_meteo import fetch_forecast
from tasks.readers import hourly_temperatures, read_weather
from tasks.readers.listing import find_files
from tasks.settings import OPEN_METEO, Settings
from tasks.store.history.log import Staging
from tasks.store.history.sources import Source

UNNAMED = "station"
# Readings just past the day's end help to interpolate its last hour.
_MARGIN = 6 * HOUR
_SAME_PLACE_F = 2


@dataclass(frozen=True, eq=False)
class _File:
    name: str
    readings: pd.DataFrame
    present: bool = True

    @property
    def stem(self) -> str:
        return self.name.partition(".")[0]

    @property
    def is_unnamed(self) -> bool:
        return bool((self.readings["station_id"] == "").any())


@dataclass(frozen=True, eq=False)
class Temperatures:
    """Hourly °F over `span` for each station, NaN where unknown."""

    span: Span
    stations: dict[str, NDArray[np.float64]]

    def at(self, station: str, span: Span) -> NDArray[np.float64]:
        known = self.stations.get(station)
        return np.full(span.hours, np.nan) if known is None else known[span.within(self.span)]

    def fingerprint(self) -> str:
        names = sorted(self.stations)
        return digest(self.span, names, *(self.stations[name] for name in names))


@dataclass(frozen=True, eq=False)
class Weather:
    """`fitting` knows nothing after the model cut-off; `current` runs on to the end of the day."""

    fitting: Temperatures
    current: Temperatures
    sources: tuple[Source, ...]
    warnings: tuple[str, ...]


def gather_weather(settings: Settings, day: Day, listed: Collection[str], staged: Staging) -> Weather:
    """The day's weather. `listed` are the stations that the premises file names."""
    whole = Span(day.fitting.start, day.span.end)
    observed_end = day.cutoff + 1 if settings.inputs.forecast else whole.end + _MARGIN
    found = read_observed_weather(settings, Span(whole.start, observed_end), staged)
    warnings: list[str] = []
    files = [_File(stretch.source.name, frame, staged.is_present(stretch.source)) for stretch, frame in found]
    observed = _name_stations(files, listed, warnings)
    warnings += _disagreements(observed)
    if observed.empty:
        raise InputError(
            f"{settings.inputs.weather} has no weather in the year up to {day.date}. "
            "Add it, or plan another day with --date."
        )
    current = hourly_temperatures(observed, whole.start, whole.hours)
    if settings.inputs.forecast:
        ahead = Span(day.cutoff, whole.end)
        forecast = _read_forecast(settings, settings.inputs.forecast, ahead, warnings)
        expected = hourly_temperatures(
            _name_stations(forecast, listed or list(current), warnings), ahead.start, ahead.hours
        )
        for station, temp_f in current.items():
            temp_f[ahead.within(whole)] = expected.get(station, np.nan)
    before = observed[observed["timestamp"] <= instant(day.fitting.end)]
    weather = Weather(
        fitting=Temperatures(day.fitting, hourly_temperatures(before, day.fitting.start, day.fitting.hours)),
        current=Temperatures(whole, current),
        sources=tuple(dict.fromkeys(stretch.source for stretch, _ in found)),
        warnings=tuple(warnings),
    )
    _require_day(settings, day, weather.current, listed)
    return weather


def _read_forecast(settings: Settings, source: str, span: Span, warnings: list[str]) -> list[_File]:
    if source == OPEN_METEO:
        return [_File(source, fetch_forecast(settings.open_meteo, instant(span.start), instant(span.end)))]
    frames = []
    for file in find_files(source, "inputs.forecast"):
        forecast = read_weather(file, settings.timezone, settings.weather_format)
        if forecast.readings["timestamp"].between(instant(span.start), instant(span.end)).any():
            frames.append(_File(file.name, forecast.readings))
            warnings += [f"{file.name}: {text}" for text in forecast.warnings]
    return frames


def _name_stations(files: Sequence[_File], listed: Collection[str], warnings: list[str]) -> pd.DataFrame:
    """One frame of readings, in which `guessed_from` has the name of each file whose station was assumed.

    A file that names no station is the one that it is named after, or else the only one.
    """
    named = set(listed) or {name for file in files for name in file.readings["station_id"].unique() if name}
    by_name = len(named) > 1 or any(file.stem in named for file in files if file.is_unnamed and file.present)
    frames = []
    for file in files:
        readings = file.readings.assign(guessed_from="")
        if file.is_unnamed:
            doubt = (
                f"{file.name} does not say which station it is for, in a column or by name ({_some(named)})"
            )
            if file.stem in named:
                readings["station_id"] = readings["station_id"].replace("", file.stem)
            elif not by_name:
                station = readings["station_id"].replace("", next(iter(named), UNNAMED))
                readings = readings.assign(station_id=station, guessed_from=file.name)
            elif file.present:
                raise InputError(f"{doubt}. Add a station_id column, rename the file, or move it elsewhere.")
            else:
                warnings.append(f"{doubt}. It has been removed, so its readings are left out.")
                continue
        frames.append(readings)
    if not frames:
        return pd.DataFrame(
            {"station_id": [], "timestamp": pd.to_datetime([], utc=True), "temp_f": [], "guessed_from": []}
        )
    return pd.concat(frames, ignore_index=True)


def _disagreements(observed: pd.DataFrame) -> list[str]:
    """Files that were taken for one station, but tell of two places."""
    guessed = observed[observed["guessed_from"] != ""]
    by_file = guessed.groupby([guessed["timestamp"].dt.floor("h"), "guessed_from"])["temp_f"].mean()
    hours = by_file.groupby(level=0).agg(["min", "max", "size"]).query("size > 1")
    apart_f = (hours["max"] - hours["min"]).mean()
    if len(hours) < 24 or apart_f < _SAME_PLACE_F:
        return []
    return [
        f"The weather files that name no station ({_some(set(guessed['guessed_from']))}) were taken for "
        f"one, but differ by {apart_f:.0f} °F where they overlap. The newest was used. "
        "Give each a station_id column."
    ]


def _require_day(settings: Settings, day: Day, weather: Temperatures, listed: Collection[str]) -> None:
    """Stop unless at least one station in use has the whole day."""
    known = sorted(weather.stations)
    if not listed and len(known) > 1:
        raise InputError(
            f"{settings.inputs.weather} has {len(known)} stations ({_some(known)}). Set inputs.premises to a "
            "file with the columns premise_id and station_id."
        )
    used = [station for station in known if station in listed or not listed]
    if not used:
        raise InputError(
            f"None of the stations in {settings.inputs.premises} ({_some(listed)}) is in "
            f"{settings.inputs.weather}, which has {_some(known)}. Make the station ids agree."
        )
    station = min(used, key=lambda name: np.isnan(weather.at(name, day.span)).sum())
    missing = np.flatnonzero(np.isnan(weather.at(station, day.span)))
    if len(missing):
        first = local_time(day.span.start + int(missing[0]) * HOUR, day.timezone)
        remedy = "Add the day's forecast" if settings.inputs.forecast else "Add it, set inputs.forecast"
        raise InputError(
            f"No weather for {day.date}: {settings.inputs.forecast or settings.inputs.weather} lacks "
            f"{len(missing)} of its {day.span.hours} hours for station {station}, from {first}. "
            f"{remedy}, or plan another day with --date."
        )


def _some(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:5]) + (", ..." if len(names) > 5 else "")

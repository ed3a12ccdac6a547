"""The weather that a day's plan rests on: observed up to the cut-off, forecast after it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import HOUR, Day, Span, instant, local_time
from tasks.digest import digest
from tasks.errors import InputError
from tasks.inputs.forecasts import is_past, latest_issued, planning_time
from tasks.inputs.observed import read_observed_weather
from tasks.inputs.open_meteo import ATTRIBUTION, fetch_forecast
from tasks.inputs.sunshine import hourly_sunshine
from tasks.readers import hourly_temperatures, read_weather
from tasks.readers.weather.temperatures import readings_frame
from tasks.settings import OPEN_METEO, Settings
from tasks.store.history.log import Staging
from tasks.store.history.sources import Source
from tasks.store.listing import find_files

UNNAMED = "station"
# Readings just past the day's end help to interpolate its last hour.
_MARGIN = 6 * HOUR
_SAME_PLACE_F = 2


@dataclass(frozen=True, eq=False)
class _File:
    name: str
    readings: pd.DataFrame
    present: bool = True
    modified: float = 0

    @property
    def stem(self) -> str:
        return self.name.partition(".")[0]

    @property
    def is_unnamed(self) -> bool:
        return bool((self.readings["station_id"] == "").any())


@dataclass(frozen=True, eq=False)
class Temperatures:
    """Hourly °F over `span` for each station, and mean W/m² of sunshine for some; NaN where unknown."""

    span: Span
    stations: dict[str, NDArray[np.float64]]
    ghi_w_m2: dict[str, NDArray[np.float64]] = field(default_factory=dict)

    def at(self, station: str, span: Span) -> NDArray[np.float64]:
        return self._during(self.stations.get(station), span)

    def sunshine(self, station: str, span: Span) -> NDArray[np.float64]:
        """(hours,) W/m² on level ground, the mean over each hour."""
        return self._during(self.ghi_w_m2.get(station), span)

    def _during(self, known: NDArray[np.float64] | None, span: Span) -> NDArray[np.float64]:
        return np.full(span.hours, np.nan) if known is None else known[span.within(self.span)]

    def fingerprint(self) -> str:
        names = sorted(self.stations)
        sunshine = [part for name in sorted(self.ghi_w_m2) for part in (name, self.ghi_w_m2[name])]
        return digest(self.span, names, *(self.stations[name] for name in names), *sunshine)


@dataclass(frozen=True, eq=False)
class Weather:
    """`fitting` knows nothing after the model cut-off; `current` runs on to the end of the day."""

    fitting: Temperatures
    current: Temperatures
    sources: tuple[Source, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()


def gather_weather(
    settings: Settings, day: Day, listed: Collection[str], staged: Staging, after: int = 0
) -> Weather:
    """The weather through the day and `after` hours more. `listed` are the premises file's stations."""
    whole = Span(day.fitting.start, day.and_after(after).end)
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
    current = _hourly(observed, whole)
    credited = observed["from_open_meteo"].any()
    if settings.inputs.forecast:
        forecast = _read_forecast(
            settings, settings.inputs.forecast, day, listed or current.stations, warnings
        )
        current = _continued(current, _hourly(forecast, Span(day.cutoff, whole.end)))
        credited |= forecast["from_open_meteo"].any()
    weather = Weather(
        fitting=_hourly(observed[observed["timestamp"] <= instant(day.fitting.end)], day.fitting),
        current=current,
        notes=(ATTRIBUTION,) if credited else (),
        sources=tuple(dict.fromkeys(stretch.source for stretch, _ in found)),
        warnings=tuple(warnings),
    )
    _require_day(settings, day, weather.current, listed)
    return weather


def _hourly(readings: pd.DataFrame, span: Span) -> Temperatures:
    temp_f = hourly_temperatures(readings, span.start, span.hours)
    return Temperatures(span, temp_f, hourly_sunshine(readings, span))


def _continued(observed: Temperatures, expected: Temperatures) -> Temperatures:
    """The observed stations' weather, with the expected in its place from where that begins."""
    before = Span(observed.span.start, expected.span.start)
    temp_f, ghi_w_m2 = {}, {}
    for name in observed.stations:
        temp_f[name] = np.append(observed.at(name, before), expected.at(name, expected.span))
        sunshine = np.append(observed.sunshine(name, before), expected.sunshine(name, expected.span))
        if not np.isnan(sunshine).all():
            ghi_w_m2[name] = sunshine
    return Temperatures(observed.span, temp_f, ghi_w_m2)


def _read_forecast(
    settings: Settings, source: str, day: Day, stations: Collection[str], warnings: list[str]
) -> pd.DataFrame:
    """The forecast that holds for each hour from the cut-off on."""
    start, end = instant(day.cutoff), instant(day.span.end)
    if source == OPEN_METEO:
        issued_by = planning_time(day, settings.schedule.cron)
        fetched = fetch_forecast(settings.open_meteo, start, end, warnings, issued_by=issued_by)
        return fetched.assign(from_open_meteo=True)
    files: list[_File] = []
    for file in find_files(source, "inputs.forecast"):
        forecast = read_weather(file, settings.timezone, settings.weather_format)
        readings = forecast.readings.assign(file=len(files), from_open_meteo=forecast.from_open_meteo)
        wanted = readings["issued"][readings["timestamp"].between(start, end)]
        if len(wanted):
            files.append(_File(file.name, readings[readings["issued"].isin(wanted)], modified=file.modified))
            warnings += [f"{file.name}: {text}" for text in forecast.warnings]
    named = _name_stations(files, stations, warnings)
    return latest_issued(named, [file.modified for file in files], day, settings.schedule.cron, warnings)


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
        return readings_frame([], [], []).assign(guessed_from="", file=0, from_open_meteo=False)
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
        if settings.inputs.forecast and is_past(day):
            remedy += " (if it says when it was issued, that must be before the day was to be planned)"
        raise InputError(
            f"No weather for {day.date}: {settings.inputs.forecast or settings.inputs.weather} lacks "
            f"{len(missing)} of its {day.span.hours} hours for station {station}, from {first}. "
            f"{remedy}, or plan another day with --date."
        )


def _some(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:5]) + (", ..." if len(names) > 5 else "")

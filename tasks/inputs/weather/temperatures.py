"""The weather that a day's plan rests on: observed up to the cut-off, forecast after it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.forecast_error import ForecastError
from tasks.days import HOUR, Day, Span, instant, local_time
from tasks.digest import digest
from tasks.errors import InputError
from tasks.inputs.premises import Premises
from tasks.inputs.weather.forecast_files import Forecasts
from tasks.inputs.weather.forecasts import is_past
from tasks.inputs.weather.observed import ObservedWeather
from tasks.inputs.weather.open_meteo import ATTRIBUTION
from tasks.inputs.weather.past_forecasts import Lesson, learn_from, learning_span
from tasks.inputs.weather.stations import WeatherFile, disagreements, name_stations, require_same_names, some
from tasks.inputs.weather.sunshine import hourly_sunshine
from tasks.inputs.weather.wind import absurd_wind, hourly_wind, wind_remarks
from tasks.readers import hourly_temperatures
from tasks.screening.doubts import Overruled, no_doubts, within
from tasks.screening.report import remedy, statement, summarise
from tasks.screening.weather import odd_last_day, screen_temperatures
from tasks.settings import Settings
from tasks.store.history.log import Staging
from tasks.store.history.sources import Source

# Readings just past the day's end help to interpolate its last hour.
MARGIN = 6 * HOUR


@dataclass(frozen=True, eq=False)
class Temperatures:
    """Hourly °F over `span` for each station, and sunshine and wind for some; NaN where unknown."""

    span: Span
    stations: dict[str, NDArray[np.float64]]
    ghi_w_m2: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    wind_m_s: dict[str, NDArray[np.float64]] = field(default_factory=dict)

    @classmethod
    def of(cls, span: Span, series: Mapping[str, NDArray[np.float64]]) -> "Temperatures":
        """Build the weather from each station's (3, hours) `series`."""
        ghi_w_m2, wind_m_s = (
            {name: own[row] for name, own in series.items() if not np.isnan(own[row]).all()} for row in (1, 2)
        )
        return cls(span, {name: own[0] for name, own in series.items()}, ghi_w_m2, wind_m_s)

    def at(self, station: str, span: Span) -> NDArray[np.float64]:
        return self._during(self.stations.get(station), span)

    def sunshine(self, station: str, span: Span) -> NDArray[np.float64]:
        """(hours,) W/m² on level ground, the mean over each hour."""
        return self._during(self.ghi_w_m2.get(station), span)

    def wind(self, station: str, span: Span) -> NDArray[np.float64]:
        return self._during(self.wind_m_s.get(station), span)

    def series(self, station: str, span: Span) -> list[NDArray[np.float64]]:
        """Return all that is known of a station's weather: its (hours,) temperature, sunshine and wind."""
        return [known(station, span) for known in (self.at, self.sunshine, self.wind)]

    def _during(self, known: NDArray[np.float64] | None, span: Span) -> NDArray[np.float64]:
        return np.full(span.hours, np.nan) if known is None else known[span.within(self.span)]

    def screened(
        self, settings: Settings, forecast_from: int | None = None
    ) -> tuple["Temperatures", pd.DataFrame]:
        """Return these temperatures without the doubtful ones, and a table of those."""
        stations, doubts = screen_temperatures(
            self.stations, self.span, Overruled.of(settings), forecast_from
        )
        return replace(self, stations=stations), doubts

    def fingerprint(self) -> str:
        names = sorted(self.stations)
        sunshine = [part for name in sorted(self.ghi_w_m2) for part in (name, self.ghi_w_m2[name])]
        wind = [part for name in sorted(self.wind_m_s) for part in ("wind", name, self.wind_m_s[name])]
        return digest(self.span, names, *(self.stations[name] for name in names), *sunshine, *wind)


@dataclass(frozen=True, eq=False)
class Weather:
    """The weather for one day's models and forecasts.

    `fitting` uses nothing after the model cut-off. `current` runs on at least to the end of the day.
    """

    fitting: Temperatures
    current: Temperatures
    sources: tuple[Source, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    doubts: pd.DataFrame = field(default_factory=no_doubts)  # what screening left out of `current`
    error: ForecastError | None = None  # of the day's temperatures, if they are a forecast to plan on


def gather_weather(
    settings: Settings,
    day: Day,
    premises: Premises,
    history: ObservedWeather,
    staged: Staging,
    after: int = 0,
) -> Weather:
    """Return the weather from the start of the fitting year until `after` hours past the day's end."""
    whole, listed, warnings = (
        Span(day.fitting.start, day.and_after(after).end),
        premises.stations,
        list[str](),
    )
    sources, observed = observed_readings(history, observed_span(settings, day, after), premises, warnings)
    warnings += disagreements(observed)
    if observed.empty:
        raise InputError(
            f"{settings.inputs.weather} has no weather in the year up to {day.date}. "
            "Add it, or plan another day with --date."
        )
    current = hourly_weather(observed, whole)
    credited, notes = observed["from_open_meteo"].any(), absurd_wind(observed, "inputs.weather")
    require_same_names(observed, listed, "inputs.weather", settings)
    forecasts, error = Forecasts(settings, staged, keeping=True), None
    if settings.inputs.forecast:
        forecast = forecasts.for_day(day, listed or current.stations, warnings)
        require_same_names(forecast, listed or current.stations, "inputs.forecast", settings)
        current = _continued(current, hourly_weather(forecast, Span(day.cutoff, whole.end)))
        credited |= forecast["from_open_meteo"].any()
        notes += absurd_wind(forecast, "inputs.forecast") + _kept_note(forecast, day)
    current, doubts = current.screened(settings, day.cutoff if settings.inputs.forecast else None)
    used = stations_in_use(settings, current, listed)
    doubts = doubts[doubts["id"].isin(used)]
    _require_day(settings, day, current, used, doubts)
    if settings.inputs.forecast:
        warnings += _odd_forecasts(current, used, day)
        lesson = _lesson(settings, day, forecasts, current, listed or used, used, warnings)
        current, error = _without_bias(current, lesson, day), lesson.error
        notes.append(lesson.note())
    wind_warnings, wind_notes = wind_remarks(current.wind_m_s, current.span, used, day)
    return Weather(
        fitting=fitting_weather(observed, day, settings),
        current=current,
        notes=(*([ATTRIBUTION] if credited else []), *notes, *wind_notes),
        sources=tuple(dict.fromkeys(sources)),
        warnings=(*warnings, *wind_warnings),
        doubts=doubts,
        error=error,
    )


def observed_span(settings: Settings, day: Day, after: int) -> Span:
    """Return the span of observed weather that a plan uses. Without a forecast, it includes the day."""
    end = day.cutoff + 1 if settings.inputs.forecast else day.and_after(after).end + MARGIN
    return Span(day.fitting.start, end)


def observed_readings(
    history: ObservedWeather, span: Span, premises: Premises, warnings: list[str]
) -> tuple[list[Source], pd.DataFrame]:
    """The sources that touch `span`, and their readings there, each with its station."""
    sources, readings = history.within(span)
    files = [WeatherFile(source.name, history.is_present(source)) for source in sources]
    return sources, name_stations(readings, files, premises.stations, warnings, premises.former["station_id"])


def fitting_weather(observed: pd.DataFrame, day: Day, settings: Settings) -> Temperatures:
    known = observed[observed["timestamp"] <= instant(day.fitting.end)]
    return hourly_weather(known, day.fitting).screened(settings)[0]


def hourly_weather(readings: pd.DataFrame, span: Span) -> Temperatures:
    temp_f = hourly_temperatures(readings, span.start, span.hours)
    return Temperatures(span, temp_f, hourly_sunshine(readings, span), hourly_wind(readings, span))


def _continued(observed: Temperatures, expected: Temperatures) -> Temperatures:
    """Return the observed stations' weather, replaced by the forecast `expected` from where that begins."""
    before = Span(observed.span.start, expected.span.start)
    return Temperatures.of(
        observed.span,
        {
            name: np.hstack([observed.series(name, before), expected.series(name, expected.span)])
            for name in observed.stations
        },
    )


def _lesson(
    settings: Settings,
    day: Day,
    forecasts: Forecasts,
    known: Temperatures,
    listed: Collection[str],
    used: list[str],
    warnings: list[str],
) -> Lesson:
    """Learn the forecast's error at the stations in use, from the observed weather in `known`."""
    span = learning_span(day)
    try:
        past = forecasts.past(span, listed)
    except InputError as error:
        warnings.append(f"Past forecasts cannot be checked against observed weather: {error}")
        return Lesson({}, ForecastError())
    return learn_from(past, {name: known.at(name, span) for name in used}, day, settings.schedule.cron)


def _without_bias(weather: Temperatures, lesson: Lesson, day: Day) -> Temperatures:
    """Return the weather with the forecast's bias taken off every hour from the cut-off on."""
    ahead, stations = Span(day.cutoff, weather.span.end), dict(weather.stations)
    hours, clock_hour = ahead.within(weather.span), ahead.index(day.timezone).hour
    for name, bias_f in lesson.bias_f.items():
        stations[name] = stations[name].copy()
        stations[name][hours] -= bias_f[clock_hour]
    return replace(weather, stations=stations)


def _kept_note(forecast: pd.DataFrame, day: Day) -> list[str]:
    during = forecast["timestamp"].between(instant(day.span.start), instant(day.span.end), "left")
    if not (names := set(forecast["kept_from"][during]) - {""}):
        return []
    return [
        f"The day's forecast is one that the history keeps from {some(names)}, since removed or overwritten. "
        "Set inputs.keep_removed = false to leave it out."
    ]


def stations_in_use(settings: Settings, weather: Temperatures, listed: Collection[str]) -> list[str]:
    """Return the stations with both weather and homes. Raise InputError if none has, or it is ambiguous."""
    known = sorted(weather.stations)
    if not listed and len(known) > 1:
        raise InputError(
            f"{settings.inputs.weather} has {len(known)} stations ({some(known)}). Set inputs.premises to a "
            "file with the columns premise_id and station_id."
        )
    used = [station for station in known if station in listed or not listed]
    if not used:
        raise InputError(
            f"None of the stations in {settings.inputs.premises} ({some(listed)}) is in "
            f"{settings.inputs.weather}, which has {some(known)}. Make the station ids agree."
        )
    return used


def _odd_forecasts(weather: Temperatures, used: list[str], day: Day) -> list[str]:
    span = Span(weather.span.start, day.span.end)
    return [
        f"The forecast for station {station} warms and cools {abs(hours)} hours "
        f"{'later' if hours > 0 else 'earlier'} than usual. Unless a front is due, its clock is shifted "
        "and the plan is unsound: check the time zone of its timestamps."
        for station in used
        if (hours := odd_last_day(weather.at(station, span)))
    ]


def _require_day(
    settings: Settings, day: Day, weather: Temperatures, used: list[str], doubts: pd.DataFrame
) -> None:
    """Stop unless at least one station in use has the whole day."""
    station = min(used, key=lambda name: np.isnan(weather.at(name, day.span)).sum())
    missing = np.flatnonzero(np.isnan(weather.at(station, day.span)))
    if len(missing) and (rows := summarise(within(doubts[doubts["id"] == station], day.span))):
        causes = " ".join(statement(row, day.timezone) for row in rows)
        raise InputError(f"No sound weather for {day.date}: {causes} {remedy([row.check for row in rows])}")
    if len(missing):
        first = local_time(day.span.start + int(missing[0]) * HOUR, day.timezone)
        advice = "Add the day's forecast" if settings.inputs.forecast else "Add it, set inputs.forecast"
        if settings.inputs.forecast and is_past(day):
            advice += " (if it says when it was issued, that must be before the day was to be planned)"
        raise InputError(
            f"No weather for {day.date}: {settings.inputs.forecast or settings.inputs.weather} lacks "
            f"{len(missing)} of its {day.span.hours} hours for station {station}, from {first}. "
            f"{advice}, or plan another day with --date."
        )

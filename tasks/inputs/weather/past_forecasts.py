"""What past forecasts teach: each day's forecast, as it stood the day before, against what was observed."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.forecast_error import ForecastError, learn_error
from tasks.days import HOUR, Day, Span, local_date
from tasks.inputs.weather.forecasts import planning_time
from tasks.readers.weather.temperatures import MAX_INTERPOLATED_HOURS, epoch_seconds

LEARNT_DAYS = 60
"""A forecast's bias changes with the season, so only this many days before the cut-off teach."""

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Lesson:
    """Each station's (24,) bias in °F by clock hour, and the error that is left without it."""

    bias_f: dict[str, Floats]
    error: ForecastError

    def note(self) -> str:
        if not self.error.days:
            return (
                "No past forecast can be checked against observed weather yet, so the forecast is taken to "
                f"be {self.error.rms_f:.1f} °F off (RMS)."
            )
        station = max(self.bias_f, key=lambda name: np.abs(self.bias_f[name]).max())
        low_f, high_f = (round(float(extreme(-self.bias_f[station])), 1) + 0 for extreme in (np.min, np.max))
        by = f"{low_f:+.1f} °F" if low_f == high_f else f"{low_f:+.1f} to {high_f:+.1f} °F, by the hour,"
        where = f" at station {station} and by less elsewhere" if len(self.bias_f) > 1 else ""
        moved = f"The day's temperatures were moved by {by}{where} to remove its bias."
        return (
            f"Going by {self.error.days} past day(s), the forecast is {self.error.rms_f:.1f} °F off (RMS). "
            + (moved if low_f or high_f else "It shows no bias.")
        )


def learning_span(day: Day) -> Span:
    """Return the hours whose forecasts teach: from a local midnight up to the cut-off."""
    first = local_date(day.cutoff, day.timezone) - dt.timedelta(days=LEARNT_DAYS)
    return Span(Day(first, day.timezone, day.lag_hours).span.start, day.cutoff)


def learn_from(readings: pd.DataFrame, observed_f: Mapping[str, Floats], day: Day, cron: str) -> Lesson:
    """Learn from `Forecasts.past` and each station's (hours,) observed °F, both over `learning_span`."""
    span, stations = learning_span(day), sorted(observed_f)
    clock = span.index(day.timezone)
    which, dates = pd.factorize(clock.date)
    expected_f = _day_ahead(
        readings, stations, span, [Day(date, day.timezone, 0) for date in dates], which, cron
    )
    errors_f = np.full((len(stations), len(dates), 24), np.nan)
    errors_f[:, which, clock.hour] = expected_f - np.array([observed_f[station] for station in stations])
    bias_f, error = learn_error(errors_f)
    return Lesson(dict(zip(stations, bias_f.round(2), strict=True)), error)


def _day_ahead(
    readings: pd.DataFrame,
    stations: Sequence[str],
    span: Span,
    days: Sequence[Day],
    day_of_hour: NDArray[np.intp],
    cron: str,
) -> Floats:
    """Return (stations, hours) °F from the newest forecast that each hour's day could have been planned on.

    That was issued by the scheduled time or, failing that, by midnight. A file that gives no time of issue
    must have been written by midnight, unless it was written after its last hour, as an archive is.
    """
    by_schedule = np.full((len(stations), span.hours), np.nan)
    by_midnight = by_schedule.copy()
    readings = readings[readings["station_id"].isin(stations)].dropna(subset="temp_f")
    if readings.empty:
        return by_schedule
    hours = span.start + HOUR * np.arange(span.hours)
    midnight = np.array([day.span.start for day in days])[day_of_hour]
    scheduled = np.array([planning_time(day, cron).timestamp() for day in days])[day_of_hour]
    dated, live = readings["issued"].notna().to_numpy(), readings["live"].to_numpy()
    age = epoch_seconds(readings["issued"].dt.as_unit("ns").fillna(readings["written"]))
    row, file = pd.Index(stations).get_indexer(pd.Index(readings["station_id"])), readings["file"].to_numpy()
    seconds, temp_f = epoch_seconds(readings["timestamp"]), readings["temp_f"].to_numpy()
    order = np.lexsort((seconds, file, age, row))
    starts = np.flatnonzero(np.diff([row[order], age[order], file[order]]).any(axis=0)) + 1
    for own in np.split(order, starts):
        first, stamps = own[0], seconds[own]
        inside = np.arange(np.searchsorted(hours, stamps[0]), np.searchsorted(hours, stamps[-1], "right"))
        before, after = (
            np.searchsorted(stamps, hours[inside], "right") - 1,
            np.searchsorted(stamps, hours[inside]),
        )
        inside = inside[stamps[after] - stamps[before] <= MAX_INTERPOLATED_HOURS * HOUR]
        issued = age[first] if dated[first] or live[first] else -np.inf
        for found, deadline in (
            (by_schedule, scheduled if dated[first] else midnight),
            (by_midnight, midnight),
        ):
            timely = inside[issued <= deadline[inside]]
            found[row[first], timely] = np.interp(hours[timely], stamps, temp_f[own])
    return np.where(np.isnan(by_schedule), by_midnight, by_schedule)

"""What a user should know about the load that the advice rests on."""

import datetime as dt

import numpy as np
import pandas as pd

from scheduling.peaks.billing import billed_hours
from scheduling.peaks.days_left import DEFAULT_SPREAD, ENOUGH_DAYS
from scheduling.peaks.errors import DEFAULT_ERROR, ENOUGH_ERRORS
from tasks.days import Day, Span
from tasks.inputs.events.season_limits import season_of
from tasks.peaks.load import LEAST_HOURS, SeenLoad, SystemLoad
from tasks.peaks.periods import Period, period_name
from tasks.screening.doubts import joined, within
from tasks.screening.report import remedy, statement, summarise
from tasks.screening.series import runs
from tasks.settings import Settings

DEFAULT_ERRORS = (
    f"Fewer than {ENOUGH_ERRORS} days have both a forecast and an actual load, so the forecast's error is "
    f"partly a default of {DEFAULT_ERROR:.0%}. Add earlier days to inputs.system_load."
)
DEFAULT_SEASONS = (
    f"The load's history is short: it has fewer than {ENOUGH_DAYS} days of the year. So by default the days "
    f"left are taken to vary by about {DEFAULT_SPREAD:.0%} around the recent level, whatever the season. Add "
    "a year or more to inputs.system_load."
)
SPLIT_SEASON = (
    "A season begins in the middle of peaks.months, so their end is billed with the start of the next year's."
    ' To bill one winter whole, begin the season before it, as with contract.season_starts = ["11-01"].'
)
HUGE_FLEET = "The fleet's kW is over half of the system's load. Check goal.kw, and the unit of the load."
_BIASED, _UNLIKE = 0.015, 0.2
_NEAR_PEAK = 0.95
_DAY = dt.timedelta(days=1)


def no_forecast(load: SystemLoad, date: dt.date, hours: int) -> str:
    """Say why `date`, which has a sound forecast for so many `hours`, gets no advice."""
    first, last = load.reach["forecast_kw"]
    if hours:
        cause = f"a sound forecast for only {hours} hours of {date}, and {LEAST_HOURS} are needed"
    elif first.date() <= date <= last.date():
        cause = f"no sound forecast for {date}"
    else:
        cause = f"no forecast for {date}: its forecasts run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    return f"inputs.system_load has {cause}. Add the day's hours to it."


def no_forecasts(load: SystemLoad) -> str:
    first, last = load.reach["forecast_kw"]
    return (
        f"There is no sound forecast, so no call. inputs.system_load has forecasts between {first:%Y-%m-%d} "
        f"and {last:%Y-%m-%d}. Add the days that it lacks."
    )


def is_split(period: Period, settings: Settings) -> bool:
    """Whether `period` is the end of one run of billed months and the start of the next."""
    first, last = season_of(period[0], settings.contract.season_starts)
    return (period[0], period[-1]) == (first, last) and len(period) <= (last - first).days


def unread_peaks(load: SystemLoad, period: Period, last: dt.date) -> list[str]:
    """Warn if a billed peak of `period`, up to `last`, may be in an hour whose actual load the files lack.

    Such an hour is ruled out only if its forecast is well below the billed peaks.
    """
    days = tuple(day for day in period if day <= last)
    if not (unread := np.array([load.unread(day) for day in days])).any():
        return []
    seen = load.through(days[-1])
    forecast_kw, actual_kw = seen.rows(seen.forecast_kw, days), seen.rows(seen.actual_kw, days)
    least_kw = min(
        (actual_kw[hour] for hour in billed_hours(actual_kw, load.settings.peaks.count)), default=0
    )
    shares = (actual_kw / forecast_kw)[np.isfinite(actual_kw / forecast_kw)]
    likely_kw = np.fmax(actual_kw, forecast_kw * (np.median(shares) if len(shares) else 1))
    if not len(rows := np.nonzero(unread & ~(likely_kw < _NEAR_PEAK * least_kw))[0]):
        return []
    return [
        f"The billed peaks of {period_name(period[0], period[-1])} may be wrong: inputs.system_load lacks "
        f"the actual load of {len(rows):,} hour(s) that could be among them, from {days[rows[0]]} to "
        f"{days[rows[-1]]}. Add those hours."
    ]


def load_findings(
    load: SystemLoad, seen: SeenLoad, since: dt.date, until: dt.date
) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes on `seen` from `since` on. Actual load is due before `until`."""
    timezone, row = load.settings.timezone, max((since - seen.first).days, 0)
    rows = summarise(within(joined(seen.doubts), Span(Day(since, timezone, 0).span.start, 2**40)))
    warnings = [f"Left out: {statement(own, timezone)} {remedy([own.check])}" for own in rows]
    for name, late in zip(("forecast", "actual load"), seen.late, strict=True):
        if len(days := row + np.flatnonzero(late[row:])):
            warnings.append(
                f"The {name} is an hour {'late' if late[days[-1]] > 0 else 'early'} beside the other column "
                f"on {len(days):,} day(s) from {seen.first + _DAY * int(days[0])} to "
                f"{seen.first + _DAY * int(days[-1])}, and was moved to match. {remedy(['clock shift'])}"
            )
    dates = tuple(pd.date_range(since, until - _DAY).date)
    lacking = np.isfinite(seen.rows(seen.actual_kw, dates)).sum(axis=1) < LEAST_HOURS
    if lacking.any():
        gaps = runs(lacking)
        warnings.append(
            f"inputs.system_load lacks the actual load of {lacking.sum():,} day(s) from {dates[gaps[0][0]]} "
            f"to {dates[gaps[-1][1] - 1]}. In the advice their forecasts stand in, and a day with "
            "neither is taken not to be a peak. Add those days."
        )
    shares = (seen.forecast_kw.max(axis=1) / seen.actual_kw.max(axis=1))[-90:]
    bias = float(np.median(shares[np.isfinite(shares)])) - 1 if np.isfinite(shares).sum() >= 5 else 0.0
    if abs(bias) > _UNLIKE:
        warnings.append(
            f"The forecast is {1 + bias:,.3g} times the actual load, and was scaled to it. Check that both "
            "columns have the same unit and cover the same area."
        )
    side = "high" if bias > 0 else "low"
    note = f"The forecast has lately run {abs(bias):.1%} {side} at the daily peak. That bias is taken out."
    return warnings, [note] * (_BIASED < abs(bias) <= _UNLIKE)

"""What a user should know about the load that the advice rests on."""

import datetime as dt

import numpy as np
import pandas as pd

from scheduling.peaks.days_left import DEFAULT_SPREAD, ENOUGH_DAYS
from scheduling.peaks.errors import DEFAULT_ERROR, ENOUGH_ERRORS
from tasks.days import Day, Span
from tasks.peaks.load import LEAST_HOURS, SeenLoad, SystemLoad
from tasks.screening.doubts import joined, within
from tasks.screening.report import remedy, statement, summarise
from tasks.screening.series import runs

DEFAULT_ERRORS = (
    f"Fewer than {ENOUGH_ERRORS} days have both a forecast and an actual load, so the forecast's error is "
    f"partly a default of {DEFAULT_ERROR:.0%}. Add earlier days to inputs.system_load."
)
DEFAULT_SEASONS = (
    f"The load's history is short: it has fewer than {ENOUGH_DAYS} days of the year. So by default the days "
    f"left are taken to vary by about {DEFAULT_SPREAD:.0%} around the recent level, whatever the season. Add "
    "a year or more to inputs.system_load."
)
_BIASED, _UNLIKE = 0.015, 0.2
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
            f"to {dates[gaps[-1][1] - 1]}. Their forecasts stand in, and a day with neither is taken not to "
            "be a peak. Add those days."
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

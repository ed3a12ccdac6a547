"""The billing periods: which days compete to be the billed peaks."""

import datetime as dt
from collections.abc import Iterable

from tasks.days import date_range
from tasks.inputs.events.season_limits import season_of
from tasks.settings import Settings

Period = tuple[dt.date, ...]
"""The days of one month or season that can be billed, in order."""


def period_of(date: dt.date, settings: Settings) -> Period:
    """Return the period that holds `date`, which is empty if its month is not billed."""
    if date.month not in settings.peaks.months:
        return ()
    months = [f"{month:02d}-01" for month in range(1, 13)]
    starts = months if settings.peaks.period == "month" else settings.contract.season_starts
    return tuple(day for day in date_range(*season_of(date, starts)) if day.month in settings.peaks.months)


def periods_of(dates: Iterable[dt.date], settings: Settings) -> list[Period]:
    """Return the periods that hold any of `dates`, which are in order."""
    periods: list[Period] = []
    for date in dates:
        if (not periods or date > periods[-1][-1]) and (period := period_of(date, settings)):
            periods.append(period)
    return periods


def period_name(first: dt.date, last: dt.date) -> str:
    return f"{first:%b %Y}" if (last - first).days < 31 and first.day == 1 else f"{first} to {last}"

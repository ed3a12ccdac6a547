"""The local calendar: a day's hours and the cut-offs that go with it. Instants are UTC epoch seconds."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from cronsim import CronSim, CronSimError
from numpy.typing import NDArray

from tasks.errors import InputError

HOUR = 3600
FITTING_HOURS = 365 * 24
_NAMED_SCHEDULES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
}


@dataclass(frozen=True)
class Span:
    """Consecutive hours, from `start` up to but not including `end`."""

    start: int
    end: int

    @property
    def hours(self) -> int:
        return (self.end - self.start) // HOUR

    def index(self, timezone: str) -> pd.DatetimeIndex:
        """Return the start of each hour, in `timezone`."""
        return pd.date_range(instant(self.start), periods=self.hours, freq="h").tz_convert(timezone)

    def overlap(self, other: "Span") -> "Span | None":
        start, end = max(self.start, other.start), min(self.end, other.end)
        return Span(start, end) if start < end else None

    def within(self, outer: "Span") -> slice:
        """Return the slice that selects these hours from an hourly array that covers `outer`."""
        return slice((self.start - outer.start) // HOUR, (self.end - outer.start) // HOUR)


@dataclass(frozen=True)
class Day:
    """A local day to plan. It has 23, 24 or 25 hours."""

    date: dt.date
    timezone: str
    lag_hours: int

    def __post_init__(self) -> None:
        _require_plausible(self.date)
        if (self.span.end - self.span.start) % HOUR:
            raise InputError(
                f"{self.date} is not a whole number of hours long in {self.timezone}, so it cannot be "
                "planned. Set timezone to a zone with a fixed offset."
            )

    @property
    def span(self) -> Span:
        return Span(self._midnight(self.date), self._midnight(self.date + dt.timedelta(days=1)))

    def and_after(self, hours: int) -> Span:
        """Return the day's span, extended by `hours`."""
        return Span(self.span.start, self.span.end + hours * HOUR)

    def same_clock_hours(self, after: int) -> NDArray[np.intp]:
        """Return, for each of the next day's first `after` hours, this day's hour at the same clock time."""
        clock = self.and_after(after).index(self.timezone).hour
        return np.searchsorted(clock[: self.span.hours], clock[self.span.hours :])

    @property
    def index(self) -> pd.DatetimeIndex:
        return self.span.index(self.timezone)

    @property
    def cutoff(self) -> int:
        """The plan uses only readings that end by this instant."""
        return self.span.start - self.lag_hours * HOUR

    @property
    def model_date(self) -> dt.date:
        """The last Monday that begins by the cut-off. It depends on the calendar, never on earlier runs."""
        date = local_date(self.cutoff, self.timezone)
        return date - dt.timedelta(days=date.weekday())

    @property
    def fitting(self) -> Span:
        """The hours that the day's models are fitted on."""
        end = self._midnight(self.model_date)
        return Span(end - FITTING_HOURS * HOUR, end)

    @property
    def readings(self) -> Span:
        """The hours whose readings the plan may see."""
        return Span(self.fitting.start, self.cutoff)

    def _midnight(self, date: dt.date) -> int:
        # Where the clock skips midnight, zoneinfo gives the instant of the jump: the day's first.
        return int(dt.datetime.combine(date, dt.time(), ZoneInfo(self.timezone)).timestamp())


def instant(seconds: int) -> pd.Timestamp:
    return pd.Timestamp(seconds, unit="s", tz="UTC")


def local_date(seconds: float, timezone: str) -> dt.date:
    return dt.datetime.fromtimestamp(seconds, ZoneInfo(timezone)).date()


def local_time(seconds: int, timezone: str) -> str:
    """Format an instant in local time, for messages."""
    return f"{instant(seconds).tz_convert(timezone):%Y-%m-%d %H:%M}"


def day_after(moment: dt.datetime, timezone: str) -> dt.date:
    """Return the local date after that of `moment`, which is the day that a run scheduled then plans."""
    return local_date(moment.timestamp(), timezone) + dt.timedelta(days=1)


def cron_fields(cron: str) -> list[str]:
    return _NAMED_SCHEDULES.get(cron.strip().lower(), cron).split()


def last_slot(cron: str, timezone: str, before: dt.datetime) -> dt.datetime | None:
    """Return the last scheduled time before `before`, or None unless `cron` is valid and has five fields."""
    try:
        slots = CronSim(" ".join(cron_fields(cron)), before.astimezone(ZoneInfo(timezone)), reverse=True)
    except CronSimError:
        return None
    return next(slots, None) if len(cron_fields(cron)) == 5 else None


def date_range(first: dt.date, last: dt.date) -> list[dt.date]:
    """Return every date from `first` to `last`, both included."""
    _require_plausible(first)
    _require_plausible(last)
    if last < first:
        raise InputError(f"The range ends ({last}) before it starts ({first}). Swap the two dates.")
    return [first + dt.timedelta(days=n) for n in range((last - first).days + 1)]


def _require_plausible(date: dt.date) -> None:
    if not 1971 <= date.year <= 2200:
        raise InputError(f"The date {date} is out of range. Check its year.")

"""The system's load by day and clock hour, screened, as it was known before any one day."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.peaks.days_left import YEARS
from scheduling.peaks.errors import LEARNT_DAYS, Floats
from tasks.days import HOUR, Day, Span, instant
from tasks.errors import InputError
from tasks.inputs.grid import read_load_files
from tasks.peaks.screening import aligned, false_highs, slips
from tasks.screening.doubts import CODES, Overruled, doubts_table, joined, within
from tasks.screening.load import BRIDGED_HOURS, screen_load
from tasks.screening.series import bridged
from tasks.settings import Settings
from tasks.settings.screening import Check

COLUMNS = ("forecast_kw", "actual_kw")
LEAST_HOURS = 16
"""A day has a forecast if it has one for this many hours."""
_AHEAD_DAYS = 14
# Older days are screened once in this many days, and the newest for each day, beside these earlier ones.
_BLOCK_DAYS, _CONTEXT_DAYS = 42, 21
_DAY = dt.timedelta(days=1)


@dataclass(frozen=True, eq=False)
class SeenLoad:
    """The screened (days, 24) load from the day `first` on. It is NaN where it was unknown or unsound.

    `late` (2, days) has the hours by which the forecast and the actual load had slipped, and were moved back.
    """

    first: dt.date
    forecast_kw: Floats
    actual_kw: Floats
    late: NDArray[np.intp]
    doubts: tuple[pd.DataFrame, ...]

    def rows(self, kw: Floats, dates: tuple[dt.date, ...]) -> Floats:
        """Return the (dates, 24) rows of `kw`, and NaN for the dates that it lacks."""
        places = np.array([(date - self.first).days for date in dates], np.intp)
        inside = (places >= 0) & (places < len(kw))
        return np.where(inside[:, None], kw[np.where(inside, places, 0)], np.nan)


class SystemLoad:
    """The files of `inputs.system_load`, read once for the days from `first` to `last`."""

    def __init__(self, settings: Settings, first: dt.date, last: dt.date) -> None:
        self.settings, self.warnings, self._overruled = settings, list[str](), Overruled.of(settings)
        rows = self._read(Span(self._day(first).span.start, self._day(last).span.end).index("UTC"))
        known = {name: rows[name].dropna().tz_convert(settings.timezone).index for name in COLUMNS}
        self.reach = {name: (hours.min(), hours.max()) for name, hours in known.items() if len(hours)}
        earliest = min(first, *(start.date() for start, _ in self.reach.values()))
        self._begins = min(start.date() for start, _ in self.reach.values())
        self._first = max(earliest, first - _DAY * (366 * YEARS + 3 * _BLOCK_DAYS), dt.date(1971, 1, 1))
        self._start = self._day(self._first).span.start
        hours = Span(self._start, self._day(last + _DAY * _AHEAD_DAYS).span.end).index(settings.timezone)
        clock = np.maximum.accumulate(
            (hours.tz_localize(None) - pd.Timestamp(self._first)) // pd.Timedelta(hours=1)
        )
        # An hour that the clock skips stands for the next, and one that it repeats for the first of the two.
        self._places = np.searchsorted(clock, np.arange(clock[-1] + 1)).reshape(-1, 24)
        self._edges = np.append(self._places[:, 0], len(hours))
        rows = rows.assign(place=hours.get_indexer(rows.index)).query("place >= 0")
        issues = rows.dropna(subset="forecast_kw").sort_values("issued", kind="stable")
        issues = issues.assign(day=clock[issues["place"]] // 24)
        is_late = issues["stated"] & (issues["issued"] > self._start + HOUR * self._edges[issues["day"]])
        self._kw = np.full((2, len(hours)), np.nan)
        for column, own in enumerate([pd.concat([issues[is_late][::-1], issues[~is_late]]), rows]):
            last_kw = own.groupby("place")[COLUMNS[column]].last()
            self._kw[column, last_kw.index] = last_kw
        in_time = np.isin(issues["place"], issues["place"][~is_late])
        self._hindsight = set(issues["day"][~in_time].tolist())
        # Only what was issued before the previous day began can serve as a forecast of days further ahead.
        early = issues[issues["issued"] <= self._start + HOUR * self._edges[np.maximum(issues["day"] - 1, 0)]]
        self._early = early[["day", "place", "issued", "forecast_kw"]].to_numpy(float).T
        self._older: tuple[int, Floats, pd.DataFrame] | None = None

    def before(self, date: dt.date) -> SeenLoad:
        """Return what the advice for `date` may see: forecasts to its end, and actual load to its cut-off."""
        return self._seen(date, self._day(date).cutoff)

    def through(self, date: dt.date) -> SeenLoad:
        """Return all the load to the end of `date`."""
        return self._seen(date, self._day(date).span.end)

    def ahead_kw(self, date: dt.date) -> Floats:
        """Return the peaks forecast for the days after `date` by the time that it began, or else NaN."""
        today, (day, place, issued, kw) = (date - self._first).days, self._early
        known = (day > today) & (day <= today + _AHEAD_DAYS) & (issued <= self._day(date).span.start)
        if not known.any():
            return np.empty(0)
        load_kw, first = self._kw.copy(), max(today - _CONTEXT_DAYS, self._row(self._begins))
        load_kw[0, self._edges[today + 1] :] = np.nan
        load_kw[0, place[known].astype(int)] = kw[known]  # The last issue is written last.
        days_kw = self._screened(load_kw, first, today + 1 + _AHEAD_DAYS, 0)[0][0, -_AHEAD_DAYS:]
        enough = np.isfinite(days_kw).sum(axis=1) >= LEAST_HOURS + 4
        return np.where(enough, np.fmax.reduce(days_kw, axis=1), np.nan)

    def ends_before(self, date: dt.date) -> bool:
        """Whether the actual load stops short of the last hour of `date`."""
        last = self.reach.get("actual_kw")
        return last is None or last[1].timestamp() + HOUR < self._day(date).span.end

    def unread(self, date: dt.date) -> NDArray[np.bool_]:
        """Return the (24,) hours of `date` whose actual load the files lack, though they have later ones."""
        row, last = self._row(date), self.reach.get("actual_kw")
        if last is None or date > last[1].date():
            return np.zeros(24, bool)
        if row < 0:
            return np.ones(24, bool)
        places = self._places[row]
        return np.asarray(np.isnan(self._kw[1, places]) & (self._start + HOUR * places < last[1].timestamp()))

    def is_hindsight(self, date: dt.date) -> bool:
        """Whether some of the day's forecast was issued only after the day began."""
        return self._row(date) in self._hindsight

    def _seen(self, date: dt.date, cutoff: int) -> SeenLoad:
        stop, seen_hours = self._row(date) + 1, (cutoff - self._start) // HOUR
        begins = min(max(self._row(self._begins), 0), stop - 1)
        # The blocks are fixed in the calendar, so that no verdict depends on the range that was asked for.
        ordinal = instant(cutoff).toordinal() - 7
        split = max(self._row(dt.date.fromordinal(ordinal - ordinal % _BLOCK_DAYS)), begins)
        first, context = max(split - 366 * YEARS, begins), max(split - _CONTEXT_DAYS, begins)
        new_kw, doubts = self._screened(self._kw, context, stop, seen_hours)
        load_kw, tables = new_kw[:, split - context :], [within(doubts, self._span(split, stop))]
        if split > first:
            if self._older is None or self._older[0] != split:
                old_kw, doubts = self._screened(self._kw, first, split + 2, self._edges[-1])
                self._older = split, old_kw[:, :-2], within(doubts, self._span(first, split))
            load_kw = np.concatenate([self._older[1], load_kw], axis=1)
            tables.append(self._older[2])
        late = np.zeros(load_kw.shape[:2], np.intp)
        late[:, -LEARNT_DAYS:] = slips(load_kw[:, -LEARNT_DAYS:])
        if late.any():
            flags = np.zeros((2, self._edges[stop] - self._edges[first]), np.uint8)
            flags[:] = (
                np.repeat(late != 0, np.diff(self._edges[first : stop + 1]), axis=1) * CODES[Check.CLOCK]
            )
            self._overruled.applied(flags, COLUMNS, self._span(first, stop))
            late *= flags[:, self._edges[first:stop] - self._edges[first]] > 0
            load_kw = aligned(load_kw, late)
        return SeenLoad(self._first + _DAY * first, load_kw[0], load_kw[1], late, tuple(tables))

    def _screened(
        self, all_kw: Floats, first: int, stop: int, seen_hours: int
    ) -> tuple[Floats, pd.DataFrame]:
        """Return the (2, days, 24) sound load of some days, with the actual load of `seen_hours` alone."""
        start, span = self._edges[first], self._span(first, stop)
        load_kw, tables = all_kw[:, start : self._edges[stop]].copy(), []
        load_kw[1, max(seen_hours - start, 0) :] = np.nan
        for column, name in enumerate(COLUMNS):
            if np.isfinite(load_kw[column]).any():
                load_kw[column], doubts = screen_load(name, load_kw[column], span, self._overruled)
                tables.append(doubts)
        flags = (false_highs(load_kw) * CODES[Check.SPIKE]).astype(np.uint8)
        tables.append(
            doubts_table("system load", COLUMNS, self._overruled.applied(flags, COLUMNS, span), span.start)
        )
        unsound = (flags > 0) | ~(load_kw > 0)
        load_kw = np.array([bridged(*column, BRIDGED_HOURS) for column in zip(load_kw, unsound, strict=True)])
        found = [table for table in tables if len(table)]
        return load_kw[:, self._places[first:stop] - start], found[0] if len(found) == 1 else joined(found)

    def _read(self, hours: pd.DatetimeIndex) -> pd.DataFrame:
        frames = read_load_files(self.settings, self.settings.inputs.system_load or (), hours, self.warnings)
        for file, frame in frames.items():
            if not isinstance(frame.index, pd.DatetimeIndex):
                raise InputError(
                    f"{file.url} has one load for each clock hour and no dates, so it cannot tell one day "
                    "from another. Give hourly rows with timestamp, forecast_mw and actual_mw."
                )
        return pd.concat(
            frame.assign(stated="issued" in frame, issued=frame.get("issued", file.modified))
            for file, frame in frames.items()
        )

    def _day(self, date: dt.date) -> Day:
        return Day(date, self.settings.timezone, self.settings.inputs.lag_hours)

    def _row(self, date: dt.date) -> int:
        return (date - self._first).days

    def _span(self, first: int, stop: int) -> Span:
        return Span(*(self._start + HOUR * int(self._edges[row]) for row in (first, stop)))

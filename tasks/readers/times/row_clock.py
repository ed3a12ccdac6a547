"""Read each row's time, and work out what the stamps mark and how long the intervals are."""

from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tasks.errors import InputError
from tasks.readers.detect.day_columns import Marks, step_of_count
from tasks.readers.detect.time_columns import ENDS_MENTIONED, HOUR_WORDS, TimeColumns, check_other_times
from tasks.readers.notes import DoubtError, Notes, OtherContentError
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import Rows
from tasks.readers.tables.dates import DAY
from tasks.readers.tables.headers import Header
from tasks.readers.times.clock import DAY_MINUTES, WallReadings, mend_spans, moment, to_utc
from tasks.readers.times.stamps import StampReader, Stamps, file_zone, stated_minutes

_YEARS = (np.datetime64("1980", "s").astype(float), np.datetime64("2100", "s").astype(float))


@dataclass(frozen=True)
class RowTimes:
    """One batch's times, each with shape (rows,). `minute` and `minutes` are as in spool.READING."""

    readable: NDArray[np.bool_]
    plausible: NDArray[np.bool_]
    minute: NDArray[np.int32]
    minutes: NDArray[np.int32]
    is_utc: NDArray[np.bool_]


@dataclass(frozen=True)
class Hints:
    """What the settings or the kind of file say, where the table itself may not."""

    stamp: Marks | None = None
    minutes: int | None = None
    instants: bool = False  # The rows are moments, such as temperatures, and not intervals.


class RowClock:
    """Reads the times of one table, batch by batch. `marks` is settled by the first batch."""

    def __init__(
        self,
        header: Header,
        columns: TimeColumns,
        options: TableFormat,
        hints: Hints,
        local: tzinfo | None,
        notes: Notes,
    ) -> None:
        self.header, self.columns, self._options, self._notes = header, columns, options, notes
        self.stamps = StampReader(header, columns, options)
        self.zone = file_zone(header, columns, options, local, notes)
        has_both_ends = columns.end is not None or columns.is_range
        self._instants = hints.instants
        self._stated = "start" if has_both_ends or hints.instants else hints.stamp or columns.marks
        self.marks: Marks = self._stated or "start"
        self.minutes = hints.minutes or 0
        self._numbers_are_times = self._midnight_closes = self._last_minutes = self._started = False
        if columns.number is not None and columns.minute is None:
            self._survey_numbers(columns.number)

    def read(self, batch: Rows, one_series: NDArray[np.bool_] | None) -> RowTimes:
        """Return a batch's times.

        `one_series` masks one premise's rows. In the first batch, they show if stamps are starts or ends.
        """
        stamps = self.stamps.read(batch)
        seconds = self._with_numbers(stamps)
        readable = seconds == seconds
        plausible = (seconds >= _YEARS[0]) & (seconds < _YEARS[1])
        if not plausible.all():
            stand_in = seconds[plausible.argmax()] if plausible.any() else _YEARS[0]
            seconds = np.where(plausible, seconds, stand_in)
        if not self._started and self.marks in ("start", "end"):
            own = plausible if one_series is None else plausible & one_series
            self._settle(seconds[own])
            is_pinned = getattr(self._options, "stamp", None) == "start" and not self.columns.marks
            is_open = not self._stated or (is_pinned and not self._instants)
            if is_open and self._options.section and own.sum() > 2:
                self._settle_by_span(seconds[own], bool(stamps.is_utc[own][0]))
            self._last_minutes = bool((np.rint(seconds[plausible] / 60) % 5 == 4).all() and plausible.any())
        self._started = True
        if self.stamps.met_24_00 and not self._stated:
            raise self._start_or_end("has a stamp of 24:00, as if stamps marked ends of intervals")
        has_ends = self.marks != "start" or self.columns.end is not None or self.columns.is_range
        if self.stamps.met_24_00 and not (has_ends or self._instants):
            section = self._options.section
            self._notes.warn(f"Stamps were read as starts, but one is 24:00. Check {section}.stamp.")
        minute = np.rint(seconds / 60).astype(np.int32)
        if self._midnight_closes and (self.marks == "end" or self._instants):
            minute[minute % DAY_MINUTES == 0] += DAY_MINUTES
        if self.marks == "end":
            minute += self._last_minutes  # 00:14 and 00:59 stand for 00:15 and 01:00.
        if (plausible & ~stamps.is_utc).any():
            self._check_zone()
        if (plausible & stamps.is_utc).any():
            self._notes.fact("zone", "the stamps' own offsets")
        return RowTimes(readable, plausible, minute, self._lengths(batch, stamps, minute), stamps.is_utc)

    def to_utc(self, rows: WallReadings, is_utc: NDArray[np.bool_], minutes: ArrayLike) -> NDArray[np.int32]:
        """Return the UTC starts, in minutes, of a whole table whose intervals last this many minutes."""
        length = np.broadcast_to(minutes, len(is_utc)).astype(np.int32)
        start, midnight = rows.wall - length * (self.marks == "end"), None
        if self.marks in ("number", "slot"):
            midnight, length = start // DAY_MINUTES * DAY_MINUTES, np.full_like(length, self.minutes)
            start = midnight + (start - midnight) * length
        if self.zone and not is_utc.all():
            local = ~is_utc
            by_ends = length.any() and self.marks in ("end", "number")
            ended = length[local].astype(np.int16) if by_ends else None
            days = None if midnight is None else midnight[local]
            on_wall = WallReadings(rows.series[local], start[local], rows.values[local], ended, days)
            start[local] = to_utc(on_wall, self.zone, self._notes)
        return start

    def finish(self) -> None:
        """Note the keys of the mapping that are about time."""
        meaning = f"the {self.marks} of each interval" if self.marks in ("start", "end") else None
        if not self._instants:
            self._notes.fact("stamps", f"mark {meaning or 'the place of each interval in its day'}")
        check_other_times(self.header, self.columns, self._options, self._notes)
        if not self._stated and self.header.remark(ENDS_MENTIONED):
            self._doubt_starts("a line above the header speaks of their ends")
        if self.stamps.day_first is not None:
            self._notes.fact("dates", "day first" if self.stamps.day_first else "month first")
        columns, header = self.columns, self.header
        self._notes.fact("time columns", header.shown(columns.all))
        self._notes.use(
            time_column=header.key(columns.stamp, columns.number),
            date_column=header.key(*columns.date),
            day_first=self.stamps.day_first,
            stamp=None if self._instants else "end" if self.marks in ("end", "number") else "start",
            minutes=self.minutes if columns.number is not None and 0 < self.minutes < 60 else None,
        )

    def _check_zone(self) -> None:
        if self.zone is None:
            raise InputError(
                f"{self.header.table.label}: the times in {self.header.shown(self.columns.all)} have no "
                "time zone. Say which clock they follow, as in --timezone America/Chicago."
            )
        self._notes.fact("zone", str(self.zone))
        self._notes.use(timezone=str(self.zone))

    def _start_or_end(self, doubt: str) -> InputError:
        remedy = self._options.remedy('stamp = "start" or "end"', "say so in the column's name")
        header = self.header
        message = f"{header.table.label}: {header.shown(self.columns.all)} {doubt}. {remedy}"
        return DoubtError(message, {"stamp": "end"}, {"stamp": "start"})

    def _settle(self, seconds: NDArray[np.float64]) -> None:
        """Detect stamps that mark interval ends: a day then closes with 24:00, or with its own 00:00."""
        earlier, later = np.minimum(seconds[:-1], seconds[1:]), np.maximum(seconds[:-1], seconds[1:])
        moves = (later - earlier)[later > earlier]
        if len(moves) > 5 and np.median(moves) < 55 and not self._instants:
            raise OtherContentError(
                f"{self.header.table.label} has readings less than a minute apart. "
                "Add them up into intervals of 5 to 60 minutes."
            )
        after_midnight = (later - earlier)[(earlier % DAY == 0) & (later > earlier)]
        wraps = ((after_midnight >= DAY - 3600) & (after_midnight < DAY)).any()
        if wraps and len(moves) > 12 and np.median(moves) <= 3600 and not self.stamps.met_24_00:
            self._midnight_closes = not (after_midnight <= 3600).any()
        if not self._stated and (self._midnight_closes or self.stamps.met_24_00):
            self._stated = self.marks = "end"

    def _settle_by_span(self, seconds: NDArray[np.float64], is_utc: bool) -> None:
        """Take stamps as ends if they run from one step, under an hour, after midnight to a midnight."""
        header, zone = self.header, self.zone if is_utc else UTC
        written = header.stamp(self.columns.stamp or 0)
        zone = zone or timezone(timedelta(seconds=float(np.nan_to_num(written.offset))))

        def time_of_day(second: float) -> int:
            local = moment(round(second / 60), zone)
            return local.hour * 60 + local.minute

        first, last = seconds.min(), seconds.max()
        step = np.diff(np.unique(seconds)[:100]).min(initial=DAY) / 60
        newest_first = seconds[0] > seconds[-1] and time_of_day(last) == 0
        if step > 60 or not (time_of_day(first) == step or newest_first):
            return
        for batch in header.table.batches(header.skip, len(header.names), self.columns.all):
            found = self._with_numbers(self.stamps.read(batch))
            found = found[(found >= _YEARS[0]) & (found < _YEARS[1])]
            first, last = found.min(initial=first), found.max(initial=last)
        closes = time_of_day(last) == 0 and last - first >= 22 * 3600
        # Hourly start stamps look the same if the export was cut at midnight in the next time zone.
        if self._stated:
            if time_of_day(first) == step < 60 and closes:
                self._notes.warn(
                    f"The stamps run from {step:g} minutes after midnight to a midnight, as ends would, but "
                    f"{self._options.section}.stamp won."
                )
        elif time_of_day(first) == step < 60 and closes:
            self._stated = self.marks = "end"
        elif time_of_day(first) == step and (closes or step < 60) and written.offset != 0:
            self._doubt_starts("they begin one step after midnight, as ends would")

    def _doubt_starts(self, reason: str) -> None:
        remedy = self._options.remedy('stamp = "end" or "start"', "say so in the column's name")
        doubt = f"Stamps were read as starts of intervals, but {reason}. {remedy}"
        self._notes.doubt(doubt, {"stamp": "start"}, {"stamp": "end"})

    def _survey_numbers(self, column: int) -> None:
        """Detect how a day's intervals are numbered: from 0 or 1, how many, or as times like 1430."""
        header, seen = self.header, set()
        for batch in header.table.batches(header.skip, len(header.names), self.columns.all):
            numbers = self.stamps.read(batch)
            assert numbers.number is not None
            seen |= set(np.unique(numbers.number[numbers.seconds == numbers.seconds]).tolist())
        most = int(max(seen, default=0))
        is_hour = not HOUR_WORDS.isdisjoint(header.words[column]) and most <= 25 and self.columns.part is None
        if not is_hour and most >= 100 and all(n % 5 == 0 and n % 100 < 60 for n in seen):
            self._numbers_are_times = True
            if not self._stated and 2400 in seen:
                self._stated = self.marks = "end"
            return
        step = 60 if is_hour else self.minutes or step_of_count(most + (0 in seen))
        if not step or most >= DAY_MINUTES:
            raise InputError(
                f"{header.table.label}: {header.shown([column])} numbers intervals up to {most}, which does "
                "not tell how long one is. " + self._options.remedy("minutes", "write times like 15:00")
            )
        from_one = most * step >= DAY_MINUTES or not is_hour
        if is_hour and not self._stated and 0 not in seen and not from_one:
            raise self._start_or_end("does not show whether hour 1 starts or ends at 01:00")
        if 0 in seen and self._stated == "end":
            raise self._start_or_end("has a number 0, which cannot be the end of an interval of that day")
        starts = 0 in seen or (is_hour and self._stated == "start" and not from_one)
        self._stated = self.marks = "slot" if starts else "number"
        self.minutes = step

    def _with_numbers(self, stamps: Stamps) -> NDArray[np.float64]:
        if stamps.number is None:
            return stamps.seconds
        if self._numbers_are_times:
            return stamps.seconds + (stamps.number // 100 * 60 + stamps.number % 100) * 60
        return stamps.seconds + (stamps.number - (self.marks == "number")) * 60

    def _lengths(self, batch: Rows, stamps: Stamps, minute: NDArray[np.int32]) -> NDArray[np.int32]:
        """Return stated lengths in minutes, or 0. Starts in `minute` may be mended at a clock change."""
        if stamps.span is not None:
            stated = stamps.span == stamps.span
            lengths = np.rint(np.clip(np.nan_to_num(stamps.span) / 60, -(2**14), 2**14)).astype(np.int32)
            lengths += lengths % 5 == 4  # From 00:00 to 00:59 is an hour.
            on_wall = stated & ~stamps.is_utc
            if self.zone and on_wall.any():
                starts, mended = minute[on_wall], lengths[on_wall]
                mend_spans(starts, mended, self.zone)
                minute[on_wall], lengths[on_wall] = starts, mended
        elif self.columns.length is not None and self.marks in ("start", "end"):
            column = self.columns.length
            minutes = stated_minutes(batch.columns[column], self.header.words[column])
            lengths = np.rint(np.clip(np.nan_to_num(minutes), 0, 2**14)).astype(np.int32)
        else:
            return np.broadcast_to(np.int32(self.minutes), batch.size)
        return np.where(lengths > 0, lengths, self.minutes)

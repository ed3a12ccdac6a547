"""From a local clock to UTC, through the hour that spring skips and the one that autumn repeats.

Times here are minutes since 1970: `wall` as a local clock shows them, `utc` as they really are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tasks.readers.notes import DoubtError, Notes
from tasks.readers.options import TableFormat

DAY_MINUTES = 1440
DROPPED = np.iinfo(np.int32).min

_SKIPPED = "Readings in the hour that the clock skips in spring, set aside"
_BEYOND = "Readings numbered beyond the end of their day, set aside"
_LONE = (
    "Readings in the hour that the clock repeats in autumn that come only once. Each was taken for the "
    "first of the two hours, though it may cover both"
)
_SHUFFLED = "Readings in the repeated autumn hour among rows in no order, whose two hours may be swapped"


class Change(NamedTuple):
    """At `utc` the clock's offset goes from `before` to `after`."""

    utc: int
    before: int
    after: int

    @property
    def shift(self) -> int:
        return self.after - self.before

    @property
    def low(self) -> int:
        """The first wall time that is skipped or repeated."""
        return self.utc + min(self.before, self.after)

    @property
    def high(self) -> int:
        return self.low + abs(self.shift)


@dataclass(frozen=True)
class WallReadings:
    """Readings by series, and within one in the file's order. All arrays are (readings,)."""

    series: NDArray[np.int32]
    wall: NDArray[np.int32]  # of the interval's start
    values: NDArray[np.float64]
    # The interval's length in minutes, if the file stamps ends, which need special care at a clock change.
    ended: NDArray[np.int16] | None = None
    # If the file numbers the intervals of a day: that day's midnight.
    midnight: NDArray[np.int32] | None = None


def moment(minute: int, zone: tzinfo = UTC) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(minutes=int(minute))).astimezone(zone)


def utc_offset(zone: tzinfo, utc: int) -> int:
    return (moment(utc, zone).utcoffset() or timedelta()) // timedelta(minutes=1)


def standard_time(zone: tzinfo) -> tzinfo:
    """Return a fixed zone that keeps this zone's standard (winter) offset all year."""
    return timezone(min(zone.utcoffset(datetime(2024, month, 15)) or timedelta() for month in (1, 7)))


@lru_cache(maxsize=256)
def _changes_between(zone: tzinfo, first_day: int, last_day: int) -> tuple[Change, ...]:
    found = []
    for low, high in pairwise(range(first_day * DAY_MINUTES, (last_day + 1) * DAY_MINUTES, DAY_MINUTES)):
        before, after = utc_offset(zone, low), utc_offset(zone, high)
        if before != after:
            utc = next(minute for minute in range(low, high + 1, 15) if utc_offset(zone, minute) != before)
            found.append(Change(utc, before, after))
    return tuple(found)


def _changes(zone: tzinfo, wall: NDArray[np.int32]) -> tuple[Change, ...]:
    return _changes_between(zone, int(wall.min()) // DAY_MINUTES - 2, int(wall.max()) // DAY_MINUTES + 3)


def plain_utc(wall: NDArray[np.int32], zone: tzinfo) -> NDArray[np.int32]:
    """Convert wall minutes to UTC, taking a repeated time as the first and moving a skipped one forward."""
    utc = wall - np.int32(utc_offset(zone, (int(wall.min()) // DAY_MINUTES - 2) * DAY_MINUTES))
    for change in _changes(zone, wall):
        np.subtract(utc, change.shift, out=utc, where=wall >= change.high)
    return utc


def mend_spans(wall: NDArray[np.int32], minutes: NDArray[np.int32], zone: tzinfo) -> None:
    """Correct, in place, the starts and lengths of intervals whose two stamps straddle a clock change."""
    for change in _changes(zone, wall):
        if change.shift > 0:
            across = (wall <= change.low) & (wall + minutes >= change.high) & (minutes > change.shift)
            minutes[across] -= change.shift
        else:
            across = (wall >= change.low) & (wall <= change.high) & (minutes <= 0)
            minutes[across] -= change.shift
            wall[across & (wall == change.high)] += change.shift  # As in "02:00 to 01:15".


def to_utc(readings: WallReadings, zone: tzinfo, notes: Notes) -> NDArray[np.int32]:
    """Return each reading's start in UTC minutes, or DROPPED if it stands for no real interval."""
    utc = plain_utc(readings.wall, zone)
    days = readings.wall if readings.midnight is None else readings.midnight
    if readings.midnight is not None:
        utc[readings.wall - readings.midnight >= DAY_MINUTES] = DROPPED
    for change in _changes(zone, readings.wall):
        if readings.midnight is None:
            near = (days >= change.low - 60) & (days < change.high + 60)
        else:
            near = days == change.low // DAY_MINUTES * DAY_MINUTES
        for rows in _by_series(readings.series, np.flatnonzero(near)):
            if _counts_through(readings, rows, change):
                # The numbers count elapsed time, so the day simply has more or fewer of them.
                elapsed = readings.wall[rows] - days[rows]
                in_day = elapsed < DAY_MINUTES - change.shift
                utc[rows] = np.where(in_day, readings.wall[rows] - change.before, DROPPED)
            elif change.shift > 0:
                _skip_hour(readings, rows, change, utc, notes)
            else:
                _repeat_hour(readings, rows, change, utc, notes)
    if readings.midnight is not None:
        beyond = (utc == DROPPED) & (readings.wall - readings.midnight >= DAY_MINUTES)
        notes.count(_BEYOND, np.count_nonzero(np.nan_to_num(readings.values[beyond])))
    return utc


def check_clock(label: str, options: TableFormat, local: tzinfo | None, notes: Notes) -> None:
    """Refuse a file that runs straight through the skipped hour: it is not on the local clock."""
    run_through = 2 * notes.tally["spring series that run through"] > notes.tally["spring series"]
    if run_through and not options.timezone:
        raise DoubtError(
            f"{label} has readings in the hour that the local clock skips in spring "
            f"({notes.example(_SKIPPED)}), so its times seem to ignore daylight saving. "
            + options.remedy('timezone to their zone ("UTC", "UTC-06:00")', "write them with offsets"),
            *({"timezone": zone} for zone in ("UTC", str(standard_time(local or UTC)))),
        )


def _by_series(series: NDArray[np.int32], rows: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    if len(rows):
        yield from np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1)


def _counts_through(readings: WallReadings, rows: NDArray[np.intp], change: Change) -> bool:
    """Whether a day's intervals are numbered 1 to 23 or 1 to 25, rather than by the clock."""
    if readings.midnight is None:
        return False
    wall, values = readings.wall[rows], readings.values[rows]
    elapsed = wall - readings.midnight[rows]
    if change.shift < 0:
        extra = np.flatnonzero((elapsed >= DAY_MINUTES) & ~np.isnan(values))
        return bool(len(extra)) and not _extra_hour_in_place(wall, extra, change)
    used = np.nan_to_num(values) != 0
    last_hour = elapsed >= DAY_MINUTES - change.shift
    skipped = (wall >= change.low) & (wall < change.high)
    before = (wall >= change.low - change.shift) & (wall < change.low)
    if np.isnan(values[last_hour]).all():
        used = ~np.isnan(values) if not used[before].any() else used
    reaches_end = (elapsed >= DAY_MINUTES - 2 * change.shift).any()
    return bool(reaches_end and not used[last_hour].any() and used[skipped].any() and used[before].any())


def _extra_hour_in_place(wall: NDArray[np.int32], extra: NDArray[np.intp], change: Change) -> bool:
    """Whether hour 25 stands beside hour 2, where some markets put the repeated hour."""
    neighbours = wall[[max(extra[0] - 1, 0), min(extra[-1] + 1, len(wall) - 1)]]
    return bool(((neighbours >= change.low) & (neighbours < change.high + 60)).all())


def _skip_hour(
    readings: WallReadings, rows: NDArray[np.intp], change: Change, utc: NDArray[np.int32], notes: Notes
) -> None:
    """Drop the blanks and zeros that stand in for the skipped hour, and place mislabelled readings."""
    wall, values = readings.wall[rows].tolist(), readings.values[rows].tolist()
    taken = {minute: value for minute, value in zip(wall, values, strict=True) if value == value}
    clashes = 0
    for row, minute, value in zip(rows, wall, values, strict=True):
        if not change.low <= minute < change.high:
            continue
        earlier = minute - change.shift
        # An interval that ends as the clock jumps is labelled with the time after the jump.
        ends_at_jump = readings.ended is not None and minute + int(readings.ended[row]) == change.high
        if ends_at_jump and value == value and (earlier not in taken or (value and not taken[earlier])):
            utc[rows[readings.wall[rows] == earlier]] = DROPPED
            utc[row] -= change.shift
        elif value != value or minute + change.shift in taken:
            utc[row] = DROPPED
            clashes += value == value and value != 0
    example = f"{moment(change.low):%Y-%m-%d %H:%M}"
    notes.count(_SKIPPED, clashes, example)
    notes.tally["spring series"] += 1
    notes.tally["spring series that run through"] += clashes > 0


def _repeat_hour(
    readings: WallReadings, rows: NDArray[np.intp], change: Change, utc: NDArray[np.int32], notes: Notes
) -> None:
    """Write the repeated hour's starts into `utc`, telling its two passes apart by the order of the rows."""
    first, last = np.searchsorted(readings.series, readings.series[rows[0]] + np.arange(2, dtype=np.int32))
    moves = np.diff(readings.wall[max(first, rows[0] - 300) : min(last, rows[-1] + 300)])
    forward, backward = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    passes: dict[int, list[int]] = {}
    repeating, second_pass, latest = set(), False, change.low
    for row in (rows[::-1] if backward > forward else rows).tolist():
        minute = int(readings.wall[row])
        if readings.midnight is not None and minute - readings.midnight[row] >= DAY_MINUTES:
            minute += change.low - int(readings.midnight[row]) - DAY_MINUTES
        if change.low <= minute < change.high:
            second_pass, latest = second_pass or minute < latest, minute
        if second_pass:
            repeating.add(row)
        if readings.values[row] == readings.values[row] or readings.midnight is None:
            passes.setdefault(minute, []).append(row)
    if readings.ended is not None:
        _move_last_of_first_pass(passes, change, int(readings.ended[rows[0]]), readings.values)
    for minute, found in passes.items():
        if not change.low <= minute < change.high:
            continue
        values = readings.values[found].tolist()
        for place, row in enumerate(found):
            # Rows that were exported twice are told by their values, whichever way they interleave.
            second = values[place] != values[0] if len(set(values)) == 2 else place % 2 == 1
            second = row in repeating if len(found) == 1 else second
            utc[row] = minute - (change.after if second else change.before)
        example = f"{moment(minute):%Y-%m-%d %H:%M}"
        notes.count(_LONE, len(found) == 1 and not repeating, example)
        shuffled = min(forward, backward) > 3 + max(forward, backward) / 3
        notes.count(_SHUFFLED, len(found) * shuffled, example)


def _move_last_of_first_pass(
    passes: dict[int, list[int]], change: Change, step: int, values: NDArray[np.float64]
) -> None:
    """Add to `passes` the interval that ends as the clock goes back, if it was stamped an hour early.

    Its end may be labelled 01:00, like that of the interval an hour before.
    """
    early, late = passes.get(change.low - step, []), passes.setdefault(change.high - step, [])
    if len(early) > max(len(late), 1):
        moved = [row for row in early if values[row] != values[early[0]]] or early[len(early) // 2 :]
        late[:0] = moved

"""The columns of a table with a row for each day: which interval of the day each one holds."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tasks.errors import InputError
from tasks.readers.options import LoadFormat, MeterFormat
from tasks.readers.tables.dates import parse_stamp, split_range
from tasks.readers.tables.headers import Header
from tasks.readers.tables.measures import home_name

Marks = Literal["start", "end", "number", "slot"]

_FEWEST_COLUMNS = 12


@dataclass(frozen=True)
class DayColumns:
    """A day's interval columns. `offsets` are added to midnight; spool.Convention explains `marks`."""

    columns: list[int]
    offsets: list[int]
    minutes: int
    marks: Marks


def step_of_count(count: int) -> int | None:
    """Return the step in minutes at which a day of 23 to 25 hours has this many intervals, or None."""
    return next((step for step in (60, 30, 20, 15, 10, 5) if 23 * 60 <= count * step <= 25 * 60), None)


def stated_day_columns(header: Header, options: MeterFormat | LoadFormat) -> DayColumns:
    """Return the run of `interval_columns`. Unless their names are times, they count from midnight."""
    first, last = header.all_named(options, "interval_columns")
    way = 1 if last >= first else -1
    columns = list(range(first, last + way, way))
    found = find_day_columns(header, columns, options.stamp)
    if found and {first, last} <= set(found.columns):
        return found
    if not (step := options.minutes or step_of_count(len(columns))):
        raise InputError(
            f"{header.table.label}: the {len(columns)} columns from {header.shown([first])} to "
            f"{header.shown([last])} are no whole day. Correct {options.section}.interval_columns, or set "
            "minutes there."
        )
    return _in_turn(columns, step, by_ends=options.stamp != "start")


def _in_turn(columns: list[int], step: int, *, by_ends: bool) -> DayColumns:
    return DayColumns(columns, list(range(len(columns))), step, "number" if by_ends else "slot")


def find_day_columns(header: Header, free: list[int], stamp: str | None) -> DayColumns | None:
    """Find the columns headed by times of day, or else by the numbers of a whole day's intervals."""
    names = {column: home_name(header.names[column]) for column in free if header.holds_numbers(column)}
    times = {column: time for column, name in names.items() if (time := _time(name)) is not None}
    if len(times) >= _FEWEST_COLUMNS:
        is_range = split_range(names[next(iter(times))]) is not None
        return _by_time(times, "start" if is_range else stamp)
    families: dict[tuple[str, str], dict[int, int]] = {}
    for column, name in names.items():
        if numbered := re.fullmatch(r"(\D*)(\d{1,4})(?:\.0)?(\D*)", name):
            families.setdefault((numbered[1], numbered[3]), {})[column] = int(numbered[2])
    numbers = max(families.values(), key=len, default={})
    step = step_of_count(len(numbers))
    if not step:
        return None
    first = min(numbers.values())
    if first <= 1 and sorted(numbers.values()) == list(range(first, first + len(numbers))):
        return _in_turn(sorted(numbers, key=numbers.__getitem__), step, by_ends=bool(first))
    times = {column: number // 100 * 60 + number % 100 for column, number in numbers.items()}
    if len(times) * step > 1440 and list(times.values()) == list(range(step, 1501, step)):
        return _in_turn(list(times), step, by_ends=True)  # with room for the long day
    fit = all(time % step == 0 and time <= 1440 for time in times.values())
    return _by_time(times, stamp) if fit else None


def _time(name: str) -> int | None:
    name = re.sub(r"^[A-Za-z _]+(?=\d\d?:)", "", name)
    stamp = parse_stamp((split_range(name) or (name,))[0], day_first=False)
    return round(stamp.time / 60) if stamp and math.isnan(stamp.day) else None


def _by_time(times: dict[int, int], stamp: str | None) -> DayColumns:
    columns, minutes = list(times), list(times.values())
    if minutes[1] > minutes[2] > minutes[3] > minutes[4]:
        columns, minutes = columns[::-1], minutes[::-1]
    if minutes[-1] == 0 and minutes[0] > 0:
        minutes[-1] = 1440
    if all(minute % 5 == 4 for minute in minutes):  # 00:14, 00:29: the last minute of each interval
        minutes = [minute + 1 for minute in minutes]
    step = int(np.gcd.reduce(np.diff(minutes)))
    ends = stamp == "end" if stamp else 1440 in minutes and 0 not in minutes
    if step >= 5 and minutes == list(range(step * ends, 1440 + step * ends, step)):
        return _in_turn(columns, step, by_ends=ends)
    return DayColumns(columns, minutes, step, "end" if ends else "start")

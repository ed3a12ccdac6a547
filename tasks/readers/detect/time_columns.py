"""Work out which columns tell the time, from their names and their first cells."""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

from tasks.errors import InputError
from tasks.readers.notes import Notes, quoted
from tasks.readers.options import TableFormat
from tasks.readers.tables import headers
from tasks.readers.tables.dates import ZONE_HOURS, parse_any, parse_start, split_range
from tasks.readers.tables.headers import TIME_WORDS, Header, is_time_name, is_unnamed, vocabulary

_Content = Literal["datetime", "date", "time", "range", "number", "other"]

HOUR_WORDS = vocabulary("hour hr he hb hourending hourend stunde heure heures hora")
_QUALIFIERS = vocabulary(
    "usage read reading readings meter consumption energy local gmt standard of at index number no num "
    "settlement trading delivery oper observation obs measurement forecast lst iso unix s ms ept"
)
_LENGTH_WORDS = vocabulary("duration length resolution minutes mins seconds step dauer")
ZONE_NAMES = vocabulary("tz timezone utcoffset offset zeitzone")
_ENDS_REMARK = r"^\D*(end of (the |each )?(interval|hour)|(interval|hour)[ -]ending)\D*$"
_SUBJECTS = vocabulary("target sample operating for")
_ABOUT_TIMES = r"\b(utc|gmt|tz|zone) offset|^am ?pm$|stamp (type|convention)"
ENDS_MENTIONED = (
    r"\bend of (the|each|an?)\b.*(interval|hour|period)|(interval|hour|period)s?[ -]end(ing|ed)\b"
)
NUMBERED = re.compile(r"(?:he|hr?|hour)? ?(\d{1,4})(?:\.0+|:00(?::00)?)? ?(?:\*|x|dst)?", re.I)


@dataclass(frozen=True)
class TimeColumns:
    """The numbers of the columns that give a row's time. Each is None if the table lacks that part."""

    date: tuple[int, ...] = ()  # one column, or year, month and day
    stamp: int | None = None  # timestamps, times of day, or ranges of either
    number: int | None = None  # instead: the number of the hour or interval in its day
    minute: int | None = None
    part: int | None = None  # instead of `minute`: which of an hour's intervals it is
    end: int | None = None
    length: int | None = None
    zone: int | None = None
    is_range: bool = False
    marks: Literal["start", "end"] | None = None  # which end of the interval the names say is stamped

    @property
    def all(self) -> list[int]:
        parts = (
            *self.date,
            self.stamp,
            self.number,
            self.minute,
            self.part,
            self.end,
            self.length,
            self.zone,
        )
        return [column for column in parts if column is not None]


def find_time_columns(header: Header, options: TableFormat) -> TimeColumns:
    """Find the time columns. `stamp` and `number` are both None for a table that has only dates."""
    chosen, parts = header.named(options, "time_column"), header.all_named(options, "date_column")
    chosen_date = parts[0] if len(parts) == 1 else None
    joined = ["".join(parts) for parts in header.words]
    candidates = [c for c, name in enumerate(header.names) if is_time_name(name)]
    candidates += [c for c, name in enumerate(header.names) if is_unnamed(name) and (name or c < 2)]
    content = {c: _content(header, c) for c in {*candidates, chosen, chosen_date} if c is not None}
    # Prefer columns with a known UTC offset, then those whose names have only familiar words.
    candidates.sort(key=lambda c: (not _is_absolute(header, c), not _has_known_name(header, c)))
    if content.get(chosen_date if chosen_date is not None else -1) in ("datetime", "date"):
        content[chosen_date or 0] = "date"

    def holding(*kinds: _Content) -> list[int]:
        return [c for c in (candidates if chosen is None else [chosen]) if content[c] in kinds]

    numbers = [c for c in holding("number") if c == chosen or _counts_intervals(header, c)]
    dates = [c for c in candidates if content[c] == "date" and c != chosen]
    date = tuple([chosen_date] if chosen_date is not None else _prefer_start(header, dates)[:1])
    date = tuple(parts) if len(parts) == 3 else date
    if not date and {"year", "month", "day"} <= set(joined):
        date = tuple(joined.index(part) for part in ("year", "month", "day"))
    stamps = holding("datetime", "range") or (holding("time") if date else [])
    found = TimeColumns(
        date=date,
        length=_length_column(header),
        zone=zone_column(header),
    )
    if stamps:
        return _with_stamps(header, found, stamps, content[stamps[0]], options)
    if date and numbers:
        finer = [
            c for c in numbers if len(set(header.cells(c))) > 25
        ]  # An interval's number beside its hour.
        return _with_numbers(header, found, _prefer_start(header, finer or numbers)[0])
    # Timestamps may all be at midnight in the sample, as in a large fleet's file ordered by time.
    timed = [c for c in (*holding("date"), *date[:1]) if _has_time(header, c)]
    if timed and chosen_date is None:
        return _with_stamps(header, replace(found, date=()), timed, "datetime", options)
    if not date and not holding("date"):
        column = (candidates or [0])[0] if chosen is None else chosen
        key = "time_column" if chosen is None else "time_format"
        raise InputError(
            f"{header.table.label}: column {quoted(header.names[column])} does not hold dates and times. "
            + options.remedy(key, "write them like 2023-07-14 15:00")
        )
    return replace(found, date=date or (holding("date")[0],))


def check_other_times(header: Header, found: TimeColumns, options: TableFormat, notes: Notes) -> None:
    """Warn of columns that may as well give the rows' times, or that may say what those times mean."""
    key, main = ("date_column", found.date[0]) if found.date else ("time_column", found.stamp or 0)

    def form(c: int) -> tuple[object, ...]:
        clock = {"local", "lst", "standard", *ZONE_HOURS} & set(header.words[c])
        return _content(header, c), _marks(header, c), _is_absolute(header, c), clock

    named = [c for c, name in enumerate(header.names) if c not in found.all and is_time_name(name)]
    if _has_known_name(header, main):
        named = [c for c in named if _has_known_name(header, c) or _SUBJECTS & set(header.words[c])]
    rivals = [c for c in named if form(c) == form(main) and header.stamp(c)[:2] != header.stamp(main)[:2]]
    if rivals and len(found.date) < 2 and not getattr(options, key):
        doubt = f"The times were read from {header.shown([main])}, not from {header.shown(rivals)}."
        remedy = options.remedy(key, "remove one of them")
        notes.doubt(f"{doubt} {remedy}", *header.choices(key, [main, *rivals]))
    telling = [c for c in header.matching(_ABOUT_TIMES) if c not in found.all and header.cells(c)]
    if (
        telling
        and not _is_absolute(header, main)
        and not (options.timezone or getattr(options, "stamp", None))
    ):
        doubt = f"The times were read without {header.shown(telling)}, which may say what they mean."
        remedy = options.remedy("timezone or stamp", "write each time in full, with its offset")
        notes.warn(f"{doubt} {remedy}")


def zone_column(header: Header) -> int | None:
    """Find the column of time zones. One that is named "zone" may hold parts of the grid instead."""
    for column, parts in enumerate(header.words):
        is_named = "".join(parts) in ZONE_NAMES
        cells = header.cells(column) if is_named or parts == ["zone"] else []
        if cells and (is_named or all(len(cell) > 2 and cell.lower() in ZONE_HOURS for cell in cells)):
            return column
    return None


def _with_numbers(header: Header, found: TimeColumns, column: int) -> TimeColumns:
    """Add the column that numbers hours or intervals, and one that divides its hours."""
    parts = header.matching(r"^((delivery|oper|opr) )?(interval|quarter)( (number|no))?$")
    parts = [c for c in parts if {"1", "2"} <= set(header.cells(c)) <= set(map(str, range(1, 13)))]
    if column in parts:
        column = next(iter(header.matching(r"^(\w+ )?(hour|hr|he)\b")), column)
    found = replace(found, number=column, marks=_marks(header, column))
    minutes = [
        c for c in header.matching("^(minute|min)$") if set(header.cells(c)) != {"60"}
    ]  # 60 closes it.
    for minute in minutes:  # Those of an hour ending, or that run up to 60, fall within the numbered hour.
        cells = set(header.cells(minute))
        parts += [minute] * (len(cells) in (2, 4, 6, 12) and (found.marks == "end" or "60" in cells))
    if parts and not HOUR_WORDS.isdisjoint(header.words[column]):
        return replace(found, part=parts[0], length=None if found.length == parts[0] else found.length)
    return replace(found, minute=next(iter(minutes), None))


def _with_stamps(
    header: Header, found: TimeColumns, stamps: list[int], content: _Content, options: TableFormat
) -> TimeColumns:
    best = [c for c in stamps if _is_absolute(header, c) == _is_absolute(header, stamps[0])]
    stamp = _prefer_start(header, best)[0]
    first = parse_start(header.cells(stamp)[0])
    has_date = content == "datetime" or (first is not None and not math.isnan(first.day))
    found = replace(found, stamp=stamp, date=() if has_date else found.date, marks=_marks(header, stamp))
    if not has_date and not found.date:
        remedy = options.remedy("date_column", 'name the column of dates "date"')
        raise InputError(f"{header.table.label} has times of day but no dates. {remedy}")
    if _is_absolute(header, stamp):
        found = replace(found, zone=None)
    if content == "range":
        return replace(found, is_range=True, marks="start")
    named = [c for c, name in enumerate(header.names) if is_time_name(name) and _has_known_name(header, c)]
    ends = [c for c in named if c != stamp and _marks(header, c) == "end" and _has_time(header, c)]
    ends = [c for c in ends if _is_absolute(header, c) == _is_absolute(header, stamp)]
    ends = [c for c in ends if _content(header, c) != "date" or not found.date]
    if ends and found.marks != "end" and header.cells(ends[0]) != header.cells(stamp):
        return replace(found, end=ends[0], marks="start")
    said_above = not found.marks and header.remark(_ENDS_REMARK)
    return replace(found, marks="end") if ends or said_above else found


def _prefer_start(header: Header, columns: list[int]) -> list[int]:
    order = {"start": 0, None: 1, "end": 2}
    return sorted(columns, key=lambda c: (not _has_known_name(header, c), order[_marks(header, c)]))


def _marks(header: Header, column: int) -> Literal["start", "end"] | None:
    parts = header.words[column]
    glued = parts[0] if len(parts) == 1 else ""
    if not headers.START_WORDS.isdisjoint(parts) or re.search("start|begin", glued):
        return "start"
    is_end = not headers.END_WORDS.isdisjoint(parts) or re.search("^end|end(ing)?(time)?$", glued)
    return "end" if is_end else None


def _has_known_name(header: Header, column: int) -> bool:
    parts = header.words[column]
    return len(parts) == 1 or (bool(parts) and set(parts) <= TIME_WORDS | _QUALIFIERS | ZONE_HOURS.keys())


def _is_absolute(header: Header, column: int) -> bool:
    return not ({"utc", "gmt"}.isdisjoint(header.words[column]) and math.isnan(header.stamp(column).offset))


def _has_time(header: Header, column: int) -> bool:
    return any(stamp and not math.isnan(stamp.time) for stamp in map(parse_any, header.cells(column)[:5]))


def _counts_intervals(header: Header, column: int) -> bool:
    parts = set(header.words[column])
    if not _has_known_name(header, column) or (parts & {"day", "date"} and not parts & HOUR_WORDS):
        return False
    return bool(parts & (HOUR_WORDS | {"time", "period"})) or len(set(header.cells(column))) > 1


def _length_column(header: Header) -> int | None:
    known = _LENGTH_WORDS | vocabulary("interval in s min read")
    return next((c for c, own in enumerate(header.words) if _LENGTH_WORDS & {*own} and {*own} <= known), None)


def _content(header: Header, column: int) -> _Content:
    """Classify a column by what most of its first cells hold."""
    cells = list(dict.fromkeys(header.cells(column)))[:60]
    is_hour = not HOUR_WORDS.isdisjoint(header.words[column])
    counts_hours = is_hour and _marks(header, column) == "end"
    if counts_hours and cells and all(NUMBERED.fullmatch(cell) for cell in cells):
        return "number"
    if not set(header.words[column]) <= TIME_WORDS:  # Elsewhere, 0.5 is a reading and not noon.
        cells = [cell for cell in cells if not re.fullmatch(r"0?[.,]\d+", cell)]
    kinds = Counter(map(_cell_content, cells))
    if kinds["datetime"] and kinds["datetime"] + kinds["date"] > len(cells) / 2:
        return "datetime"
    kind = kinds.most_common(1)[0][0] if cells else "other"
    return "other" if kind == "number" and is_unnamed(header.names[column]) else kind


def _cell_content(cell: str) -> _Content:
    if split_range(cell):
        return "range"
    if stamp := parse_any(cell):
        if math.isnan(stamp.day):
            return "time"
        return "datetime" if stamp.time > 0 or (not math.isnan(stamp.offset) and stamp.offset) else "date"
    return "number" if NUMBERED.fullmatch(cell) else "other"

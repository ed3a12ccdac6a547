"""Turn a table's time columns into minutes since 1970, on the clock that the file uses."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from functools import cached_property
from itertools import pairwise
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect.time_columns import NUMBERED, TimeColumns
from tasks.readers.notes import DoubtError, Notes, listing, quoted
from tasks.readers.options import TableFormat, parse_zone
from tasks.readers.tables import dates
from tasks.readers.tables.cells import Rows, cell_text, distinct, encoded, plain
from tasks.readers.tables.dates import DAY, ZONE_HOURS, Stamp, date_orders, parse_offset
from tasks.readers.tables.headers import Header
from tasks.readers.times.clock import DAY_MINUTES, standard_time, utc_offset

_CACHED_CELLS = 300_000
_ZONE = re.compile(
    r"(?i)(?:eastern|central|mountain|pacific)(?= (?:prevailing )?time)|(?:UTC|GMT) ?[+-][\d:]+"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Canada|Etc)/[\w/+-]+(?: [a-z]+(?=\)))?"
    r"|(?-i:\b[ECMP]T\b)"
)
_STANDARD = re.compile(
    r"(?i)\blocal standard time\b|\b(?:times?|timestamps|hours|(?:time ?)?zone|tz)[^\w\n]+(?:\w+ ){0,3}?"
    r"(?:LST\b|(?<!\w )standard time\b(?!.of.)|(?:in|are|is|local) standard time\b)"
)
_DAYLIGHT = r"(?:daylight(?: savings?)?|summer(?= time)|DST|LDT)\b(?: time)?"
_NO_DAYLIGHT = re.compile(
    rf"(?i)\b(?:no|without|not (?:adjusted|corrected) for|add (?:1|one|an) hour (?:to adjust )?for) "
    rf"{_DAYLIGHT}|\b{_DAYLIGHT} (?:is )?(?:not (?:applied|observed|used)|ignored)"
)
# Names of clocks that follow daylight saving. In headers, CET and EET do too.
_PREVAILING = {
    name: zone
    for zone, names in {
        "US/Eastern": ("eastern", "et", "ept", "est edt"),
        "US/Central": ("central", "ct", "cpt", "cst cdt"),
        "US/Mountain": ("mountain", "mt", "mpt", "mst mdt"),
        "US/Pacific": ("pacific", "pt", "ppt", "pst pdt"),
        "Europe/London": ("gmt bst", "wet west"),
        "Europe/Berlin": ("cet", "mez"),
        "Europe/Athens": ("eet",),
        "Australia/Sydney": ("aest aedt",),
    }.items()
    for name in names
}
_UTC_ABOVE = r"(?<!\d )(?<!\d)\b(UTC|GMT|Zulu)\b(?! ?offset)"  # After a time, it is only that time's zone.
_MINUTES_IN = {"": 1, "m": 1, "h": 60, "d": 1440, "s": 1 / 60}


@dataclass(frozen=True)
class Stamps:
    """One batch's times, all (rows,). `seconds` is NaN where a row has no readable time."""

    seconds: NDArray[np.float64]  # UTC where `is_utc`, else as a clock on the wall shows them
    is_utc: NDArray[np.bool_]
    span: NDArray[np.float64] | None = None  # seconds from start to stated end, by the same clock
    number: NDArray[np.float64] | None = None  # of the hour or interval; `seconds` is then midnight


def file_zone(
    header: Header, columns: TimeColumns, options: TableFormat, local: tzinfo | None, notes: Notes
) -> tzinfo | None:
    """Return the zone of stamps with no offset: `local`, unless a setting, column or title names another."""
    if not options.timezone:
        return _said_zone(header, columns, options, local, notes)
    stated = parse_zone(options.timezone)
    said = _said_zone(header, columns, options, None, Notes()) or stated
    first = header.stamp(columns.all[0])
    minute = int(np.nan_to_num(first.day)) // 60 + 720
    if math.isnan(first.offset) and utc_offset(said, minute) != utc_offset(stated, minute):
        notes.warn(f"The file says {said}, but {options.section}.timezone, {stated}, won.")
    return stated


def _said_zone(
    header: Header, columns: TimeColumns, options: TableFormat, local: tzinfo | None, notes: Notes
) -> tzinfo | None:
    for column in (c for c in (columns.stamp, columns.number, *columns.date) if c is not None):
        if {"lst", "standard"} & set(header.words[column]):
            return local and standard_time(local)
        named = [word for word in header.words[column] if word in ZONE_HOURS or word[1:] == "pt"]
        both = [pair for pair in map(" ".join, pairwise(header.words[column])) if pair in _PREVAILING]
        for text in both + _ZONE.findall(plain(header.names[column]))[-1:] + named:
            if found := _named_zone(text, options, notes):
                return found
    remark = header.remark(r"\btime(?:s|stamps) (?:are )?(?:in )?((?:UTC|GMT)(?:[+-][\d:]+)?|[A-Z]{1,2}ST)\b")
    titled = header.remark(rf"\btime(?:s|stamps| ?zone)\b.*?({_ZONE.pattern[4:]})")
    stated = header.stated(("timezone", "tz", "zeitzone")) or ((remark := remark or titled) and remark[1])
    if columns.zone is not None:
        stated = next((cell for cell in header.cells(columns.zone) if math.isnan(_zone_cell(cell))), stated)
    is_standard = _says_standard_time(header, options, notes)
    local = standard_time(local) if local and is_standard else local
    if not stated or (is_standard and _STANDARD.fullmatch(f"zone {stated.split(' (')[0]}")):
        return _reported_zone(header, columns, options, local, notes)
    found = _named_zone([stated, *_ZONE.findall(f"{stated} time")][-1], options, notes)
    if not found:
        notes.warn(f"The file gives its time zone as {quoted(stated)}, which was taken to be the local one.")
    return standard_time(found) if found and is_standard else found or local


def _says_standard_time(header: Header, options: TableFormat, notes: Notes) -> bool:
    """Whether the lines above the header say that the clock keeps standard time. Warn if they only may."""
    text = "\n".join(" ".join(filter(None, row)) for row in header.above)
    rest, denials = _NO_DAYLIGHT.subn("", text)
    hedged = re.search(rf"(?i)\b{_DAYLIGHT}|\b(?:not|from) (?:in )?(?:local )?(?:standard|LST)\b", rest)
    if _STANDARD.search(text) and not hedged:
        return True
    # Windows calls a zone "Eastern Standard Time" in summer too, so such a name settles nothing.
    if denials or _STANDARD.search(text) or re.search(r"(?i)\bstandard time\b(?!.of.)", text):
        _doubt("A line above the header may mean standard time all year, but is not clear.", options, notes)
    return False


def _reported_zone(
    header: Header, columns: TimeColumns, options: TableFormat, local: tzinfo | None, notes: Notes
) -> tzinfo | None:
    """Return `local`, unless the UTC time (DDHHMMZ) of a weather report in the row shows another offset."""
    for row in header.sample if columns.stamp is not None and options.section == "weather_format" else ():
        report = re.search(r"\b[0-3]\d([0-2]\d)([0-5]\d)Z\b", " ".join(row))
        stamp = dates.parse_any(" ".join(row[column] for column in (*columns.date[:1], columns.stamp or 0)))
        if report and stamp and math.isnan(stamp.offset) and not math.isnan(stamp.day + stamp.time):
            ahead = round((stamp.time / 60 - int(report[1]) * 60 - int(report[2])) / 30) * 30
            offset = (ahead + 660) % DAY_MINUTES - 660
            if local and utc_offset(local, int(stamp.day + stamp.time) // 60 - offset) == offset:
                return local
            if offset:
                _doubt(
                    f"Its reports show times {offset / 60:+g} hours from UTC, taken for all.", options, notes
                )
            return timezone(timedelta(minutes=offset))
    if ["station"] in header.words and header.words[columns.stamp or 0] == ["valid"]:
        _doubt('Times were read as local, though archives often give "valid" in UTC.', options, notes, local)
    elif math.isnan(header.stamp(columns.all[0]).offset) and (said := header.remark(_UTC_ABOVE)):
        _doubt(
            f"Times were read as local, though a line above the header has {said[1]}.", options, notes, local
        )
    return local


def _doubt(text: str, options: TableFormat, notes: Notes, local: tzinfo | None = None) -> None:
    """Warn of a doubt about the file's clock. With `local`, that and UTC are the choices."""
    choices = [{"timezone": zone} for zone in (str(local), "UTC")] if local else []
    notes.doubt(f"{text} {options.remedy('timezone', 'write the stamps with offsets')}", *choices)


def _named_zone(text: str, options: TableFormat, notes: Notes) -> tzinfo | None:
    if text.lower() in _PREVAILING:
        return parse_zone(_PREVAILING[text.lower()])
    offset = 0 if text == "0" else parse_offset(text.removesuffix(".0"))
    if offset is None:
        names = {name.lower().replace("_", " "): name for name in available_timezones()}
        name = names.get(text.lower().replace("_", " "))
        return parse_zone(name) if name else None
    if offset and text.isalpha():
        _doubt(f"Times were read as {text.upper()} all year. Do they follow daylight saving?", options, notes)
    return timezone(timedelta(seconds=offset))


class StampReader:
    """Reads one table's time columns, parsing each distinct cell once."""

    def __init__(self, header: Header, columns: TimeColumns, options: TableFormat) -> None:
        self._header, self._columns, self._options = header, columns, options
        self._cache: dict[str, Stamp] = {}
        self._zones: set[str] = set()
        self.met_24_00 = False
        self.day_first = options.day_first
        if (
            self.day_first is None
        ):  # A time_format also tells the order in cells that differ a little from it.
            order = re.match(r"%([dm])\W%[dm]", options.time_format or "")
            self.day_first = order[1] == "d" if order else self._survey()

    def read(self, batch: Rows) -> Stamps:
        columns = self._columns
        day = self._day(batch) if columns.date else None
        if columns.stamp is None:
            assert day is not None
            number = None if columns.number is None else _mapped(batch.columns[columns.number], _number)
            if columns.minute is not None and number is not None:
                day = day + number * 3600 + _mapped(batch.columns[columns.minute], _number) * 60
                number = None
            if columns.part is not None and number is not None:
                first_hour, parts = self._parts
                place = _mapped(batch.columns[columns.part], lambda text: parts.get(_number(text), math.nan))
                number = (number - first_hour) * len(parts) + place
            day = day if number is None else np.where(np.isnan(number), np.nan, day)
            return Stamps(day, np.zeros(batch.size, bool), number=number)
        start, offset = self._instants(batch.columns[columns.stamp], day, 0 if columns.is_range else None)
        if columns.zone is not None and np.isnan(offset).any():
            offset = np.where(np.isnan(offset), self._offsets(batch.columns[columns.zone]), offset)
        is_utc = offset == offset
        span = self._span(batch, start, offset)
        return Stamps(np.subtract(start, offset, out=start, where=is_utc), is_utc, span)

    @cached_property
    def _parts(self) -> tuple[int, dict[float, int]]:
        """The number of a day's first hour, and each interval's place in its hour, by its label."""
        hours, parts = (
            sorted(own for own in set(map(_number, self._header.labels(column or 0))) if own == own)
            for column in (self._columns.number, self._columns.part)
        )
        return int(0 not in hours), {part: place for place, part in enumerate(parts, 1)}

    def _offsets(self, column: pa.Array) -> NDArray[np.float64]:
        """Return a zone column's offsets in seconds, or NaN where it names the zone `file_zone` took."""
        self._zones |= {text for text in distinct(column)[0] if text and math.isnan(_zone_cell(text))}
        if len(self._zones) > 1:
            raise InputError(
                f"{self._header.table.label} has times in several zones ({listing(sorted(self._zones))}). "
                "Write the stamps with their offsets, like 2023-07-14T15:00-05:00."
            )
        return _mapped(column, _zone_cell)

    def _span(
        self, batch: Rows, start: NDArray[np.float64], offset: NDArray[np.float64]
    ) -> NDArray[np.float64] | None:
        columns = self._columns
        source = columns.stamp if columns.is_range else columns.end
        if source is None:
            return None
        midnight = start // DAY * DAY
        end, end_offset = self._instants(batch.columns[source], midnight, 1 if columns.is_range else None)
        span = end - start - np.nan_to_num(end_offset - offset)
        # An end at 00:00 may be dated, or taken to be, on the day that it closes.
        return np.where((span < -DAY / 2) & (span > -DAY), span + DAY, span)

    def _day(self, batch: Rows) -> NDArray[np.float64]:
        first, *others = (batch.columns[column] for column in self._columns.date)
        if others:
            parts = [pa.array(texts).take(rows) for texts, rows in map(distinct, (first, *others))]
            first = pc.binary_join_element_wise(*parts, "-")
        seconds = self._instants(first, None, None)[0]
        days: NDArray[np.float64] = seconds // DAY * DAY
        if self._columns.number is not None and (seconds > days).any():
            raise InputError(
                f"{self._header.table.label}: both {self._header.shown(self._columns.date)} and "
                f"{self._header.shown([self._columns.number])} give the time of day. "
                + self._options.remedy("time_column", "remove one of them")
            )
        return days

    def _instants(
        self, column: pa.Array, day: NDArray[np.float64] | None, half: int | None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return seconds since 1970 on the cells' own clock, and its offset. Bare times fall on `day`."""
        if pa.types.is_timestamp(column.type):
            return _typed(column)
        values, rows = encoded(column)
        if half is None and (iso := _iso(values)) is not None:
            seconds, offsets = _typed(iso)
            return seconds[rows], offsets[rows]
        texts = [cell_text(value) for value in values.to_pylist()]
        if half is not None:
            texts = [(dates.split_range(text) or ("", ""))[half] for text in texts]
        if day is not None:  # Times written as fractions of a day include 0 and 1, which do not parse.
            texts = [{"0": "00:00", "1": "24:00"}.get(text, text) for text in texts]
        if len(self._cache) > _CACHED_CELLS:
            self._cache.clear()
        days, times, offsets = np.array([self._parse(text) for text in texts]).T
        seconds = (days + np.nan_to_num(times))[rows]
        if day is not None:
            seconds = np.where(np.isnan(days)[rows], day + times[rows], seconds)
        return seconds, offsets[rows]

    def _parse(self, text: str) -> Stamp:
        if text not in self._cache:
            self._cache[text] = dates.parse_stamp(text, bool(self.day_first)) or Stamp()
            self.met_24_00 |= self._cache[text].time == DAY
        return self._cache[text]

    def _survey(self) -> bool | None:
        """Read on until a date shows whether the day comes first. Return None if no date depends on it."""
        header = self._header
        column = self._columns.date[0] if self._columns.date else self._columns.stamp
        assert column is not None
        cells = header.cells(column)
        if not any(re.search(r"(?<![\d/.-])\d\d?[/.-] ?\d\d?[/.-] ?\d\d", plain(cell)) for cell in cells):
            return self._order(date_orders(cells))
        orders: dict[str, str] = {}
        for batch in header.table.batches(header.skip, len(header.names), [column]):
            orders = date_orders(distinct(batch.columns[column])[0]) | orders
            if orders.keys() - {"either"}:
                break
        return self._order(orders)

    def _order(self, orders: dict[str, str]) -> bool | None:
        label = self._header.table.label
        remedy = self._options.remedy("day_first = true or false", "write dates like 2023-04-03")
        if "year" in orders:
            form = "%y{0}%m{0}%d %H:%M".format(re.findall("[/.-]", orders["year"])[0])
            keys = f'day_first = true for the day, or time_format = "{form}" for the year,'
            remedy = self._options.remedy(keys, "write dates like 2023-04-03")
            message = f"{label}: {quoted(orders['year'])} may open with the day or the year. {remedy}"
            raise DoubtError(message, {"day_first": True}, {"time_format": form})
        if {"day", "month"} <= orders.keys():
            raise InputError(
                f"{label} has the day first in {quoted(orders['day'])} and the month first in "
                f"{quoted(orders['month'])}. Write all dates one way, like 2023-04-03."
            )
        if orders.keys() == {"either"}:
            raise DoubtError(
                f"{label}: the date in {quoted(orders['either'])} is ambiguous: it could have the day or the "
                f"month first, and no other row tells. {remedy}",
                *({"day_first": first} for first in (False, True)),
            )
        return "day" in orders if orders else None

    def unreadable(self, batch: Rows, row: int) -> InputError:
        """Return the error for a row whose time could not be read."""
        columns = [c for c in self._columns.all if c not in (self._columns.length, self._columns.zone)]
        return InputError(
            f"{self._header.table.label}, row {batch.first_row + row}: "
            f"{quoted(' '.join(batch.text(column, row) for column in columns))} in "
            f"{self._header.shown(columns)} is not a date and time. Write it like 2023-07-14 15:00."
        )


def stated_minutes(column: pa.Array, name: Sequence[str]) -> NDArray[np.float64]:
    """Parse a column of interval lengths as minutes, with NaN where a cell does not say."""

    def minutes(text: str) -> float:
        if clock := re.fullmatch(r"(\d+):(\d\d)(:00)?", text):
            return int(clock[1]) * 60 + int(clock[2])
        found = re.fullmatch(r"(?:pt?)?(\d*\.?\d*) ?(?:([mhds])[a-z()]*)?", text.lower())
        if not found or not (found[1].strip(".") or found[2]):
            return math.nan
        number = float(found[1]) if found[1].strip(".") else 1
        if found[2]:
            return number * _MINUTES_IN[found[2]] if number > 1 or found[2] in "hd" else math.nan
        if {"seconds", "s"} & set(name) or number in (300, 600, 900, 1800, 3600, DAY):
            return number / 60
        return number if number > 1 else math.nan  # 1 or 0.25 may be hours: the stamps will tell.

    return _mapped(column, minutes)


def _mapped(column: pa.Array, parse: Callable[[str], float]) -> NDArray[np.float64]:
    texts, rows = distinct(column)
    return np.array([parse(plain(text)) for text in texts], np.float64)[rows]


def _number(text: str) -> float:
    found = NUMBERED.fullmatch(text)
    return int(found[1]) if found else math.nan


def _zone_cell(text: str) -> float:
    """Parse a cell as a UTC offset in seconds. Return NaN for anything else, such as a zone's name."""
    offset = parse_offset(text.removesuffix(".0"))
    return math.nan if offset is None else offset


def _iso(values: pa.Array) -> pa.Array | None:
    """Cast text to timestamps if it is all ISO 8601, all with offsets or all without. Else return None."""
    if pa.types.is_string(values.type):
        for zone in ("UTC", None):
            try:
                values.slice(0, 2).cast(pa.timestamp("us", zone))  # A failure is slow on many cells.
                return values.cast(pa.timestamp("us", zone))
            except pa.ArrowInvalid:
                continue
    return None


def _typed(column: pa.Array) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    seconds = column.view(pa.int64()).to_numpy(zero_copy_only=False) / 1e6
    return seconds, np.full(len(column), 0.0 if column.type.tz else np.nan)

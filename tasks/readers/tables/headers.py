"""Find a table's header below any titles, and what the lines above it say."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import OtherContentError, listing, quoted
from tasks.readers.options import Keys, TableFormat
from tasks.readers.tables.cells import (
    Rows,
    Table,
    distinct,
    find_name,
    identifier,
    is_total,
    plain,
    text_batch,
    words,
)
from tasks.readers.tables.dates import Stamp, parse_any, parse_start
from tasks.readers.tables.numbers import is_missing, is_number
from tasks.readers.tables.shaping import labels_in, names_of, no_column


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


START_WORDS = vocabulary("start starting started begin beginning from von beginn anfang debut inicio van hb")
END_WORDS = vocabulary("end ending ended to until stop bis ende fin tot he")
TIME_WORDS = START_WORDS | END_WORDS
TIME_WORDS |= vocabulary(
    "timestamp datetime date time day hour hr interval period stamp ts dt dttm tstp utc epoch unixtime valid "
    "ds datum zeit uhrzeit zeitstempel zeitpunkt zeitraum stunde tijd heure heures horodate horodatage "
    "fecha hora mtu dtstart dtend"
)
# Times that a file records about itself or the bill, not about the reading.
_OTHER_TIMES = vocabulary(
    "revision revised update updated created modified loaded inserted ingested ingestion processed exported "
    "bill billing issued issue generated published run sunrise sunset zone offset weekday week flag init "
    "reference publish published evaluated posted"
)
# Names of time in other languages that would mean something else within a longer English name.
_LONE_TIMES = vocabulary("data dia jour dato giorno ora tid godzina")
_GLUED_TIME = re.compile(r"(date|time|timestamp|hour|(hour|interval|period)(start|beginning|end|ending))$")
_ID_FILLERS = vocabulary("id no nr num number name code key identifier identifiant ref serial nummer of")
_ROWS_TO_FIRST_READING = 6


@dataclass(frozen=True)
class Header:
    """A table's column names, the lines above them, and the first rows of data, padded to the width."""

    table: Table
    names: list[str]
    above: list[list[str]]
    sample: list[list[str]]
    skip: int

    @cached_property
    def words(self) -> list[list[str]]:
        return [words(name) for name in self.names]

    def cells(self, column: int) -> list[str]:
        """Return the column's cells in the sample, without the blank ones."""
        return [row[column] for row in self.sample if not is_missing(row[column])]

    def stamp(self, column: int) -> Stamp:
        """Return the parts of the column's first cell that tell the time, if any."""
        return parse_any(next(iter(self.cells(column)), "")) or Stamp()

    def labels(self, column: int) -> list[str]:
        """Return the distinct cells of the whole column, without blanks."""
        return [text for text in labels_in(self.table, self.skip, column) if text != self.names[column]]

    @cached_property
    def rows(self) -> Rows:
        """Every row, as one batch. This is meant for small tables."""
        wanted = range(len(self.names))
        batches = list(self.table.batches(self.skip, len(wanted), wanted)) or [text_batch(1, [], wanted)]
        joined = {}
        for column in wanted:
            parts = [batch.columns[column] for batch in batches]
            is_text = any(pa.types.is_dictionary(part.type) for part in parts)
            joined[column] = pa.concat_arrays([part.cast(pa.string()) if is_text else part for part in parts])
        return Rows(batches[0].first_row, len(joined[0]), joined)

    @cached_property
    def phrases(self) -> list[str]:
        return [" ".join(parts) for parts in self.words]

    def matching(self, pattern: str | re.Pattern[str]) -> list[int]:
        """Return the columns in whose words, joined by spaces, `pattern` is found."""
        return [column for column, phrase in enumerate(self.phrases) if re.search(pattern, phrase)]

    def texts(self, column: int | None, edit: Callable[[str], str] = str) -> NDArray[np.object_]:
        """Return the text in each of `rows`, after `edit`. Without a column it is blank."""
        if column is None:
            return np.full(self.rows.size, "", object)
        texts, rows = distinct(self.rows.columns[column])
        return np.array(list(map(edit, texts)), object)[rows]

    def ids(self, column: int | None) -> NDArray[np.object_]:
        return self.texts(column, lambda text: identifier(text, self.table.label))

    def blanks(self, column: int) -> NDArray[np.bool_]:
        """Return which of `rows` leave a value out. A spreadsheet's #REF! is a broken value, not a blank."""
        texts, rows = distinct(self.rows.columns[column])
        return np.array([is_missing(text) and not text.startswith("#") for text in texts], bool)[rows]

    def require(self, column: int | None, bad: NDArray[np.bool_], expected: str) -> None:
        """Raise InputError at the first of `rows` that is `bad`, saying what its cell must be."""
        if bad.any():
            cell = self.cell(self.rows, int(bad.argmax()), column or 0)
            raise InputError(f"{cell} must be {expected}. Correct that cell.")

    def choices(self, key: str, columns: Iterable[int]) -> list[Keys]:
        """Return a choice for each column: that `key` names it."""
        return [{key: self.names[column]} for column in columns if self.names[column]]

    def without(self, columns: Collection[int | None]) -> "Header":
        """Return the header with these columns renamed, so that detection passes them over."""
        return replace(self, names=["-" if c in columns else name for c, name in enumerate(self.names)])

    def key(self, *columns: int | None) -> str | list[str]:
        """Return the columns' names as a format table has them: one alone, or several in a list."""
        names = [self.names[column] for column in columns if column is not None]
        return names[0] if len(names) == 1 else names

    def holds_numbers(self, column: int) -> bool:
        """Whether most of the column's first cells are numbers, or all are blank."""
        cells = self.cells(column)[:20]
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def shown(self, columns: Collection[int] | None = None) -> str:
        """List these columns' names, or all of them, quoted for a message."""
        chosen = range(len(self.names)) if columns is None else columns
        return listing([quoted(self.names[column]) for column in chosen if self.names[column]])

    def cell(self, batch: Rows, row: int, column: int) -> str:
        """Describe a cell by its file, row, text and column, to begin an error message."""
        text = quoted(batch.text(column, row))
        return f"{self.table.label}, row {batch.first_row + row}: {text} in column {self.shown([column])}"

    def named(self, options: TableFormat, setting: str) -> int | None:
        """Return the column that a setting names, or None if it is not set."""
        return next(iter(self.all_named(options, setting)), None)

    def all_named(self, options: TableFormat, setting: str) -> list[int]:
        """Return the columns that a setting lists. A name that the table lacks is an error."""
        found = []
        for name in names_of(getattr(options, setting)):
            if (column := find_name(self.names, name)) is None:
                raise no_column(self.table, name, self.names, f"{options.section}.{setting}")
            # A report may repeat a column's name as the label of its rows.
            twins = [c for c, own in enumerate(self.names) if own == self.names[column]]
            holds_values = setting in ("value_column", "actual_column")
            found.append(next(filter(self.holds_numbers, twins * holds_values), column))
        return found

    def id_of(self, options: TableFormat, setting: str, names: Sequence[str]) -> int | None:
        """Return the column that a setting names or, if it is not set, the id column of these names."""
        return self.named(options, setting) if getattr(options, setting) else self.id_column(names)

    def id_column(self, names: Sequence[str]) -> int | None:
        """Find the column with the earliest of these names, ignoring words like "id" and "number"."""
        found = [
            (names.index(key), "name" in self.words[column], column)
            for column, key in enumerate(map(id_key, self.names))
            if key in names and not re.match("(number|no|num) of ", self.phrases[column])
        ]
        return min(found)[-1] if found else None

    @cached_property
    def pairs(self) -> dict[str, str]:
        """The keys and values above the header, such as "Account number, 42", keyed by `id_key`."""
        found = dict(filter(None, map(key_and_value, self.above)))
        for names, values in pairwise(self.above):  # Or a row of keys, over a row of values.
            if sum(map(bool, names)) > 2 and not any(map(is_number, names)):
                found |= {id_key(name): value for name, value in zip(names, values, strict=False) if value}
        return found

    def stated(self, keys: Sequence[str]) -> str | None:
        """Return the value that a line above the header gives for the earliest of these keys."""
        return next((self.pairs[key] for key in keys if key in self.pairs), None)

    def remark(self, pattern: str) -> re.Match[str] | None:
        """Return the first match of `pattern` in the lines above the header, ignoring case."""
        return next(filter(None, (re.search(pattern, " ".join(row), re.I) for row in self.above)), None)


def id_key(name: str) -> str:
    """Strip the words that only mark a name as an id: "Meter No." and "meterid" both become "meter"."""
    parts = words(name)
    joined = "".join(part for part in parts if part not in _ID_FILLERS)
    return re.sub(r"(?<=\w{3})(?<!^data)(id|number|nummer)$", "", joined) if joined else "".join(parts)


def key_and_value(row: Sequence[str]) -> tuple[str, str] | None:
    """Split a line like "Account: 42", in one cell or two, into its `id_key` and value, or return None."""
    cells = [cell for cell in row if cell]
    if len(cells) == 1:
        cells = [part.strip() for part in re.split("[:=]", cells[0], maxsplit=1)]
    return (id_key(cells[0]), cells[1]) if len(cells) == 2 and cells[1] else None


def is_time_name(name: str) -> bool:
    parts = words(name)
    glued = len(parts) == 1 and bool(_GLUED_TIME.search(parts[0]) or parts[0] in _LONE_TIMES)
    return (glued or not TIME_WORDS.isdisjoint(parts)) and _OTHER_TIMES.isdisjoint(parts)


def is_unnamed(name: str) -> bool:
    """Whether this is how pandas writes an index that has no name."""
    return bool(re.fullmatch(r"|index|unnamed: \d+|__index_level_\d+__", name.lower()))


def find_header(table: Table, options: TableFormat, is_unit: Callable[[str], bool]) -> Header:
    """Find the header: the last row before the data that names a time column with dates below it."""
    if options.header:
        return header_at(table, table.skip_rows, is_unit)
    explicit = [words(name) for name in names_of(options.time_column) + names_of(options.date_column)]
    found = without_dates = None
    dated: list[int] = []
    for number, row in enumerate(table.head):
        if number < table.skip_rows or sum(map(bool, row)) + (row[:1] == [""]) < 2:
            continue
        following = list(islice(filter(any, table.head[number + 1 :]), _ROWS_TO_FIRST_READING))
        if found is not None and _has_dates([row], dated):
            if not _starts_table(following, table.head[found]):
                break
            found = None  # That was a row of keys, and this is their values.
            continue
        if found == number - 1 and sum(map(is_unit, row)) > 1 and all(table.head[number - 1][: len(row)]):
            continue  # the units of the row above
        if any(map(is_dated, row[:2])):
            continue  # a line such as "Start date, 2023-07-14"
        # A row of units may say "UTC" or "(date)" under the column of times.
        names = [name if found is None or not re.match(r"(?i)utc$|[(\[]", name) else "" for name in row]
        named = [c for c, name in enumerate(row) if is_time_name(names[c]) or words(name) in explicit]
        # Unnamed columns count only right above the data, or every title would pass for a header.
        unnamed = [c for c, name in enumerate(row) if is_unnamed(name) and (name or c == 0)]
        if _has_date_parts(row, following, names_of(options.date_column)):
            return header_at(table, number, is_unit)
        if _has_dates(following, named) or (found is None and _has_dates(following[:1], unnamed)):
            found, dated = number, named + unnamed
        elif named and without_dates is None and not any(map(is_number, row[:2])):
            without_dates = number
    if found is None:
        raise _no_header(table, options, without_dates)
    return header_at(table, found, is_unit)


def find_named_header(
    table: Table, options: TableFormat, ids: Collection[str], others: Collection[str]
) -> Header:
    """Find the header of a table without times: the early row with an id and the most known names."""
    ids = [id_key(options.id_column)] if options.id_column else ids

    def rank(number: int) -> tuple[bool, int, int]:
        keys = [id_key(cell) for cell in table.head[number] if cell]
        known = sum(key in ids or key in others for key in keys)
        has_id = any(key in ids for key in keys) and not any(map(is_number, table.head[number]))
        return has_id, known + ("premise" in keys) + len(keys), -number

    first = min(table.skip_rows, len(table.head) - 1)
    number = first if options.header else max(range(first, min(len(table.head), first + 30)), key=rank)
    return header_at(table, number, lambda cell: cell.lower() in ("kw", "mw", "kva", "mva"), least=1)


def _starts_table(rows: list[list[str]], names: list[str]) -> bool:
    """Whether these rows open with a header other than `names`, which has dates below it."""
    for place, row in enumerate(rows):
        if _has_dates([row], range(len(row))):
            break
        if row != names and _has_dates(rows[place + 1 :], [c for c, n in enumerate(row) if is_time_name(n)]):
            return True
    return False


def is_dated(cell: str) -> bool:
    """Whether a cell holds a date, and is not a bare number that only might be one."""
    return not re.fullmatch(r"[\d.]+(e\+?\d+)?", cell) and _has_dates([[cell]], [0])


def _has_dates(rows: list[list[str]], columns: Collection[int]) -> bool:
    cells = (row[column] for row in rows for column in columns if column < len(row))
    return any(stamp and not math.isnan(stamp.day) for stamp in map(parse_start, cells))


def _has_date_parts(row: list[str], following: list[list[str]], stated: list[str]) -> bool:
    parts = stated if len(stated) == 3 else ["year", "month", "day"]
    return bool(following) and {part.lower() for part in parts} <= {plain(name).lower() for name in row}


def header_at(table: Table, number: int, is_unit: Callable[[str], bool], least: int = 2) -> Header:
    """Return the header in this row. Its sample has the rows that hold at least `least` cells."""
    names, skip = list(table.head[number]), number + 1
    below = table.head[skip] if skip < len(table.head) else []
    if any(map(is_unit, below)) and not any(is_number(cell) or is_dated(cell) for cell in below):
        for column, cell in enumerate(below[: len(names)]):
            if is_unit(cell) or "utc" in words(cell):
                names[column] += f" ({cell})"
        skip += 1
    rows = [row[: len(names)] + [""] * (len(names) - len(row)) for row in table.head[skip:]]
    sample = [row for row in rows if sum(map(bool, row)) >= least and not any(map(is_total, row[:3]))]
    sample = sample or [row for row in rows if any(map(is_dated, row))]  # A zone may be called "Total".
    return Header(table, names, table.head[:number], [row for row in sample if row != names], skip)


def _no_header(table: Table, options: TableFormat, candidate: int | None) -> InputError:
    rows = [row for row in table.head[table.skip_rows :] if sum(map(bool, row)) > 1]
    if rows and all(_has_dates([row], range(3)) and any(map(is_number, row)) for row in rows[:3]):
        edit = "add a first line that names each column and its unit"
        return OtherContentError(
            f"{table.label} has no header. {options.remedy('header to the names of its columns', edit)}",
            *_likely_header(table, rows[0], options),
        )
    dated = any(_has_dates([row], range(len(row))) for row in rows[:40])
    if not dated and candidate is None:
        options = TableFormat()  # No setting can find dates where there are none.
    if candidate is None:
        widest = max(table.head, key=lambda row: sum(map(bool, row)))
        remedy = options.remedy("time_column", 'give the table a header with a column "timestamp"')
        return OtherContentError(
            f"{table.label} has no column of timestamps among {listing([quoted(c) for c in widest if c])}. "
            + remedy
        )
    header = table.head[candidate]
    column = next(c for c, name in enumerate(header) if is_time_name(name) or c == len(header) - 1)
    for number, row in enumerate(table.head[candidate + 1 :], candidate + 2):
        if any(row):
            cell = "".join(row[column : column + 1])
            dates = [stamp for stamp in map(parse_any, row) if stamp and not math.isnan(stamp.day)]
            setting = "time_column" if any(stamp.time >= 0 for stamp in dates) else "date_column"
            setting = setting if dated else 'time_format (such as "%d/%m/%Y %H:%M")'
            return OtherContentError(
                f"{table.label}, row {number}: {quoted(cell)} in column {quoted(header[column])} is not a "
                f"date. {options.remedy(setting, 'write dates and times like 2023-07-14 15:00')}"
            )
    return OtherContentError(f"{table.label} has a header but no rows. Export it again, or remove the file.")


def _likely_header(table: Table, row: list[str], options: TableFormat) -> list[Keys]:
    """Return the keys that name a row of an id, a date, a time and a value, of which it may lack some."""
    own = {"meter_format": ("premise_id", "usage"), "weather_format": ("station_id", "temperature")}
    name, value = own.get(options.section, ("zone", "load"))
    stamps = [parse_any(cell) if is_dated(cell) or ":" in cell else None for cell in row[:-1]]
    names = [("time" if stamp.time >= 0 else "date") if stamp else name for stamp in stamps]
    names = ["timestamp" if own == "time" and "date" not in names else own for own in names]
    skip = {"skip_rows": at} if (at := table.head.index(row)) else {}
    is_likely = len(set(names)) == len(names) and is_number(row[-1])
    return [skip | {"header": [*names, value]}] * is_likely

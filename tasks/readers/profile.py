"""Read a goal or penalty file: one value for each clock hour, or for each timestamp."""

import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect.time_columns import find_time_columns
from tasks.readers.hour_table import clock_hours, hour_table
from tasks.readers.members import only_table
from tasks.readers.notes import Notes, OtherContentError, quoted
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import Table
from tasks.readers.tables.dates import parse_start
from tasks.readers.tables.headers import END_WORDS, Header, find_header, is_time_name, is_unnamed
from tasks.readers.tables.measures import SCALES, is_unit, unit_in
from tasks.readers.tables.numbers import NumberReader, is_number
from tasks.readers.times.clock import DAY_MINUTES, WallReadings
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import stray_rows
from tasks.store.filesystem import InputFile

_NAMES = {
    "goal": {"goal", "target", "reduction", "g", "kwh", "mwh", "wh", "kw", "mw"},
    "load": {"load", "demand", "system", "kw", "mw", "kwh", "mwh"},
    "penalty": {"penalty", "price", "weight", "q"},
}
_OPTIONS = TableFormat()


def read_profile(
    file: InputFile, name: str, day_hours: pd.DatetimeIndex, notes: Notes | None = None
) -> NDArray[np.float64]:
    """Return the "goal" (kWh) or "penalty" for each hour start in `day_hours`."""

    def read(table: Table, _options: TableFormat) -> NDArray[np.float64]:
        if table.sheet.lower() in {"goal", "penalty"} - {name}:
            raise OtherContentError(f"{table.label} is not the {name}. Name the sheet {name}, or add one.")
        if len(dated := dated_rows(table)) < 12:
            return by_clock_hour(table, name)[day_hours.hour]
        if table.head[0] is dated[0] and not any(map(is_time_name, dated[0])):
            raise InputError(f"{table.label} has no header. Add a first line such as timestamp,{name}.")
        return _by_timestamp(find_header(table, _OPTIONS, is_unit), name, day_hours, notes or Notes())

    return only_table(file, read, notes or Notes(), _OPTIONS)


def dated_rows(table: Table) -> list[list[str]]:
    return [row for row in table.head if any(map(_is_date, row))]


def _is_date(cell: str) -> bool:
    """Whether a cell holds a date. A number like 45000 is more likely a goal than a spreadsheet serial."""
    stamp = parse_start(cell)
    return bool(stamp and not math.isnan(stamp.day)) and not re.fullmatch(r"\d{5}([.,]\d{1,4})?", cell)


def _value_column(header: Header, name: str, taken: list[int]) -> int:
    free = [c for c in range(len(header.names)) if c not in taken and header.cells(c)]
    other = "goal" if name == "penalty" else "penalty"
    plausible = [c for c in free if header.holds_numbers(c) and not is_time_name(header.names[c])]
    for found in (
        [c for c in free if name in header.words[c]],
        [c for c in free if _NAMES[name] & set(header.words[c]) and other not in header.words[c]],
        [c for c in plausible if not _NAMES[other] & set(header.words[c])],
    ):
        found = [c for c in found if not is_unnamed(header.names[c])] or found
        if len(found) == 1:
            return found[0]
    raise OtherContentError(
        f"{header.table.label}: no single column among {header.shown() or 'those there'} holds the {name}. "
        f'Put its values under the header "{name}".'
    )


def _numbers(
    header: Header, column: int, name: str, cells: dict[int, str], options: TableFormat = _OPTIONS
) -> NDArray[np.float64]:
    """Parse cells keyed by row number. A goal or load is scaled to kWh or kW."""
    texts = list(cells.values())
    reader = NumberReader(header.table, options, texts, large=name != "penalty")
    read = reader.read(pa.array(texts, pa.string()))
    typed, indices = read.units or ([""], np.zeros(len(texts), np.intp))
    if name != "penalty":
        said = unit_in(header.names[column]) or unit_in(header.stated(["unit", "units"]) or "")
        stated = getattr(options, "unit", None) or said
        if name == "load" and not (stated or all(typed)):
            raise InputError(f"{header.table.label} gives no unit. Name its column load_kw or load_mw.")
        typed = [unit_in(unit or stated or "kWh") or "" for unit in typed]
        scales = [SCALES.get(unit, math.nan) for unit in typed]
    else:
        scales = [math.nan if unit else 1 for unit in typed]
    values: NDArray[np.float64] = read.values * np.array(scales)[indices]
    if (bad := ~(values >= 0)).any():
        row = list(cells)[bad.argmax()]
        raise InputError(
            f"{header.table.label}, row {row}: the {name} {quoted(cells[row])} must be a number, 0 or more. "
            "Correct that cell."
        )
    return values


def by_clock_hour(table: Table, name: str, options: TableFormat = _OPTIONS) -> NDArray[np.float64]:
    """Return the (24,) values for the hours that start at 00:00 to 23:00."""
    header, rows = hour_table(table)
    if len(rows) != 24:
        # In a workbook, a sheet with only a few numbers is some other sheet.
        raise (OtherContentError if len(rows) < 12 else InputError)(
            f"{table.label} has {len(rows)} values for the {name}. Give 24, one for each clock hour, "
            "or a column of timestamps."
        )
    varying = [c for c in range(len(header.names)) if len(set(header.cells(c))) > 1]
    named = [c for c in varying if is_time_name(header.names[c]) and not _NAMES[name] & set(header.words[c])]
    named.sort(key=lambda c: not END_WORDS.isdisjoint(header.words[c]))
    # Without a name, a column is taken for the hours if it reads as such, or leads a table with no header.
    unnamed = [c for c in varying if clock_hours(header, c) and not _NAMES[name] & set(header.words[c])]
    leading = [0] if not any(header.names) and header.cells(0) and any(header.sample[0][1:]) else []
    hour_columns = named or unnamed[:1] or leading
    column = (header.all_named(options, "value_column") or [_value_column(header, name, hour_columns)])[0]
    cells = {row: header.sample[n][column] for n, row in enumerate(rows)}
    values = _numbers(header, column, name, cells, options) * (options.scale or 1)
    hours = clock_hours(header, hour_columns[0]) if hour_columns else list(range(24))
    if hours is None:
        raise InputError(
            f"{table.label}: column {header.shown(hour_columns[:1]) or 1} must hold each hour once, "
            f"as 0 to 23 or as 1 to 24. Correct it, or give only the 24 values of the {name}."
        )
    return values[np.argsort(hours)]


def _by_timestamp(
    header: Header, name: str, day_hours: pd.DatetimeIndex, notes: Notes
) -> NDArray[np.float64]:
    label, times = header.table.label, find_time_columns(header, _OPTIONS)
    if times.stamp is None and times.number is None:
        raise InputError(f"{label} has dates but no hours. Write them like 2023-07-14 15:00.")
    column, wanted = (
        _value_column(header, name, times.all),
        (day_hours.as_unit("s").astype("int64") // 60).tolist(),
    )
    clock = RowClock(header, times, _OPTIONS, Hints(), day_hours.tz, notes)
    cells, starts, has_offsets = _stamped_cells(clock, column, wanted, notes)
    by_start: dict[int, float] = {}
    values = _numbers(header, column, name, cells) if cells else np.zeros(0)
    for start, row, value in zip(starts, cells, values.tolist(), strict=True):
        if start not in wanted:
            raise InputError(f"{label}, row {row} does not start on the hour. Give one {name} an hour.")
        if by_start.setdefault(start, value) != value:
            raise InputError(f"{label}, row {row} gives a second {name} for its hour. Keep one.")
    for place, (start, hour) in enumerate(zip(wanted, day_hours, strict=True)):
        if place and hour.hour == day_hours[place - 1].hour and not has_offsets:
            by_start.setdefault(start, by_start[start - 60])  # One row may serve the repeated hour twice.
        if start not in by_start:
            when = f"{hour:%Y-%m-%d %H:%M %Z}"
            raise InputError(f"{label} has no {name} for {when}. Add a row for each hour of that day.")
    return np.array([by_start[start] for start in wanted])


def _stamped_cells(
    clock: RowClock, column: int, wanted: list[int], notes: Notes
) -> tuple[dict[int, str], list[int], bool]:
    """Return the day's cells by row number, their starts in UTC minutes, and whether any had an offset."""
    header = clock.header
    texts, rows = header.texts(column), clock.read(header.rows, None)
    list(stray_rows(header.rows, rows, np.array([is_number(text) for text in texts]), clock, notes))
    near = np.flatnonzero(rows.plausible & (np.abs(rows.minute - wanted[0]) < 3 * DAY_MINUTES))
    # Row numbers stand in for values here, so that two equal goals in the repeated hour both count.
    stamped = WallReadings(np.zeros(len(near), np.int32), rows.minute[near], near.astype(float) + 1)
    starts = clock.to_utc(stamped, rows.is_utc[near], 60)
    kept = (starts >= wanted[0]) & (starts < wanted[-1] + 60)
    cells = {header.rows.first_row + row: texts[row] for row in near[kept].tolist()}
    return cells, starts[kept].tolist(), bool(rows.is_utc[near].any())

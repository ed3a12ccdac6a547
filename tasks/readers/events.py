"""Read an events file: the setpoint offset that each home was sent, with its start and end."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import EventsFormat
from tasks.readers.tables.cells import Rows, Table, distinct, identifier
from tasks.readers.tables.headers import END_WORDS, START_WORDS, Header, find_header
from tasks.readers.tables.measures import ID_NAMES, is_unit
from tasks.readers.tables.members import only_table
from tasks.readers.tables.numbers import NumberReader
from tasks.readers.times.columns import ZONE_NAMES, TimeColumns
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import stray_rows
from tasks.store.filesystem import InputFile

_LARGEST_OFFSET_F = 20
_OFFSET = re.compile(r"offset|setback|delta|adjust|change")
_CELSIUS = {"c", "celsius", "degc", "k"}


def read_events(file: InputFile, zone: tzinfo, options: EventsFormat, notes: Notes) -> pd.DataFrame:
    """Return premise_id, start and end (UTC epoch seconds), offset_f and each `row` number in the file."""
    return only_table(file, lambda table: _read(table, zone, options, notes), notes, options)


def _read(table: Table, zone: tzinfo, options: EventsFormat, notes: Notes) -> pd.DataFrame:
    if sum(map(any, table.head)) == 1 and not re.search(
        r"\d", str(table.head)
    ):  # a header alone: no event yet
        return pd.DataFrame({"premise_id": [], "start": [], "end": [], "offset_f": [], "row": []})
    header = find_header(table, options, is_unit)
    premise = header.named(options, "id_column") if options.id_column else header.id_column(ID_NAMES)
    sizes = [c for c, name in enumerate(header.words) if _OFFSET.search("".join(name)) and "utc" not in name]
    sizes = header.all_named(options, "value_column") or [c for c in sizes if header.holds_numbers(c)]
    starts, ends = (_time_columns(header, marks, options) for marks in (START_WORDS, END_WORDS))
    if premise is None or len(sizes) != 1 or not starts or not ends:
        raise OtherContentError(
            f"{table.label} has the columns {header.shown()}. "
            "Name four of them premise_id, start, end and offset_f."
        )
    hints = Hints(options.day_first, instants=True)
    clocks = [RowClock(header, columns, options, hints, zone, notes) for columns in (starts, ends)]
    numbers = NumberReader(table, options, header.cells(sizes[0]), large=False)
    frames = []
    for batch in table.batches(
        header.skip, len(header.names), sorted({0, premise, *sizes, *starts.all, *ends.all})
    ):
        read = numbers.read(batch.columns[sizes[0]])
        units, which = read.units or ([""], np.zeros(batch.size, np.intp))
        named = [{unit.lower().strip("° ")} if unit else set(header.words[sizes[0]]) for unit in units]
        offset_f = read.values * np.array([1.8 if _CELSIUS & unit else 1 for unit in named])[which]
        (start, dated), (end, _) = (_instants(clock, batch, ~np.isnan(offset_f), notes) for clock in clocks)
        if ends.date and ends.date == starts.date:  # One date may cover 22:00 to 02:00 the next day.
            next_day, _ = _instants(clocks[1], batch, ~np.isnan(offset_f), Notes(), days_later=1)
            end = np.where(end + 43200 <= start, next_day, end)
        texts, rows = distinct(batch.columns[premise])
        ids = np.array([identifier(text, table.label) for text in texts], object)[rows]
        for column, bad, expected in (
            (premise, ids == "", "an id"),
            (starts.stamp, np.isnan(start), "a time that the local clock shows once, or have its UTC offset"),
            (ends.stamp, np.isnan(end), "a time that the local clock shows once, or have its UTC offset"),
            (ends.stamp, end <= start, "after the row's start"),
            (sizes[0], ~(np.abs(offset_f) <= _LARGEST_OFFSET_F), "a change of setpoint, such as 3 or -4"),
        ):
            if (wrong := bad & (dated | ~np.isnan(offset_f) & (ids != ""))).any():
                raise InputError(
                    f"{header.cell(batch, int(wrong.argmax()), column or 0)} must be {expected}. Correct it."
                )
        fields = {"premise_id": ids, "start": start, "end": end, "offset_f": offset_f}
        frames.append(pd.DataFrame(fields | {"row": batch.first_row + np.arange(batch.size)})[dated])
    return pd.concat(frames, ignore_index=True)


def _time_columns(header: Header, marks: frozenset[str], options: EventsFormat) -> TimeColumns | None:
    """Find the timestamp column, or the time and date columns, named with one of the words `marks`."""
    marked = [
        c
        for c, name in enumerate(header.words)
        if name and (marks & set(name) or name[0].startswith(tuple(marks & {"start", "end"})))
    ]
    dates = [c for c, name in enumerate(header.words) if {"date", "day"} & set(name) and "time" not in name]
    times = [c for c in marked if c not in dates] or marked
    zone = next((c for c, name in enumerate(header.words) if "".join(name) in ZONE_NAMES), None)
    if len(times) != 1:
        return None
    if any(re.search(r"\d[-/.]\w+[-/.]\d|\d{4}|^\d{5}", cell) for cell in header.cells(times[0])[:5]):
        return TimeColumns(stamp=times[0], zone=zone)
    dates = header.all_named(options, "date_column") or [c for c in dates if c in marked] or dates
    return TimeColumns(date=(dates[0],), stamp=times[0], zone=zone) if dates else None


def _instants(
    clock: RowClock, batch: Rows, has_value: NDArray[np.bool_], notes: Notes, days_later: int = 0
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return UTC epoch seconds (NaN if missing or ambiguous), and which rows have a plausible time."""
    times = clock.read(batch, np.zeros(batch.size, bool))
    list(stray_rows(batch, times, has_value, clock, notes))
    stamped = 60 * times.minute.astype(np.int64) + 86400 * days_later
    wall = pd.to_datetime(stamped, unit="s")
    local = wall.tz_localize(clock.zone, ambiguous="NaT", nonexistent="shift_forward")
    seconds = np.where(times.is_utc, stamped, (local - pd.Timestamp(0, tz="UTC")).total_seconds())
    return np.where(times.plausible, seconds, np.nan), times.plausible

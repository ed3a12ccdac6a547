"""Read an events file: the setpoint offset that each home was sent, with its start and end."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.readers.detect import events as detect
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes
from tasks.readers.options import EventsFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Table
from tasks.readers.tables.headers import END_WORDS, START_WORDS, Header, find_header, header_at
from tasks.readers.tables.numbers import NumberReader
from tasks.readers.tables.shaping import NoRowsError, filtered, rewritten
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import row_times
from tasks.store.filesystem import InputFile

EVERYONE = "*"

_LARGEST_OFFSET_F = 20
_SECONDS = {"h": 3600, "m": 60, "s": 1}
_A_TIME = "a time that the local clock shows once, or have its UTC offset"
_HALF_DAY = re.compile(r"(?i)[ap]\.?m?\.?$")
_Floats = NDArray[np.float64]


def read_events(file: InputFile, zone: tzinfo | None, options: EventsFormat, notes: Notes) -> pd.DataFrame:
    """Return premise_id, start and end (UTC epoch seconds), offset_f and each `row` number in the file."""
    try:
        return only_table(file, lambda table, own: _read(table, zone, own, notes), notes, options)
    except NoRowsError as error:
        notes.warn(f"It gives no event: {str(error).removeprefix(file.url).lstrip(':, ')}")
        return _no_events()


def _no_events() -> pd.DataFrame:
    return pd.DataFrame({"premise_id": [], "start": [], "end": [], "offset_f": [], "row": []})


def _is_unit(text: str) -> bool:
    return measures.is_temperature_unit(text) or text.lower() in ("min", "minutes", "hours")


def _read(table: Table, zone: tzinfo | None, options: EventsFormat, notes: Notes) -> pd.DataFrame:
    if sum(map(any, table.head)) == 1 and not re.search(r"\d", str(table.head)):
        return _no_events()  # A header alone says that there has been no event yet.
    header = find_header(table, options, _is_unit)
    phases, duration = detect.find_phases(header, options)
    if off := detect.called_off(header, options, notes):
        header = header_at(filtered(table, EventsFormat(unless=off), notes), len(header.above), _is_unit)
    layout = detect.find_layout(header, phases, duration, options, notes)
    frames = [_rows(header, layout, phase, zone, options, notes) for phase in phases]
    rows: pd.DataFrame = pd.concat(frames).sort_values("row", kind="stable", ignore_index=True)
    return rows


def _rows(
    header: Header,
    layout: detect.EventLayout,
    phase: detect.Phase,
    zone: tzinfo | None,
    options: EventsFormat,
    notes: Notes,
) -> pd.DataFrame:
    """Return one phase of every row. A row that cannot be read is an error, and is never dropped."""
    ids = header.ids(layout.premise)
    ids[layout.premise is None or pd.Series(ids, dtype=str).str.fullmatch(detect.ALL_HOMES)] = EVERYONE
    offset_f = _offsets(header, phase.size, options, notes)
    lowering = [own for own in set(header.texts(layout.mode)) if re.match(detect.LOWERS, own)]
    offset_f *= np.where(pd.Series(header.texts(layout.mode)).isin(lowering), -1, 1)
    is_total = pd.Series(header.texts(0, str.lower)).isin(["total", "grand total"]).to_numpy()
    filled = ~np.isnan(offset_f) & ~is_total & (phase.size is not None)
    start, dated, zone = _instants(header, phase, filled, zone, options, notes)  # An end follows its clock.
    if detect.counts_hours_ending(header, phase.start, options, notes):
        start -= 3600
    if phase.end is None:
        closing, end = layout.duration, start + _seconds(header, layout.duration or 0, options, notes)
    else:
        closing, end = phase.end, _instants(header, phase, filled, zone, options, notes, start)[0]
    # A row may leave any phase blank but its last.
    wanted = dated | filled & (ids != "") if phase is layout.phases[-1] else filled & (offset_f != 0)
    for column, bad, expected in (
        (layout.premise, ids == "", "an id"),
        (phase.start, np.isnan(start), _A_TIME),
        (closing, np.isnan(end), "a duration" if phase.end is None else _A_TIME),
        (closing, end <= start, "after the row's start"),
        (phase.size, ~(np.abs(offset_f) <= _LARGEST_OFFSET_F), "a change of setpoint, such as 3 or -4"),
    ):
        header.require(column, bad & wanted, expected)
    fields = {"premise_id": ids, "start": start, "end": end, "offset_f": offset_f}
    fields["row"] = header.rows.first_row + np.arange(len(ids))
    return pd.DataFrame({name: own[wanted] for name, own in fields.items()})


def _offsets(header: Header, column: int | None, options: EventsFormat, notes: Notes) -> _Floats:
    """Return each row's offset in °F: from its column, or else from the mapping."""
    if column is None:
        return np.full(header.rows.size, (options.offset_f or 0.0) * (options.scale or 1))
    read, units = measures.amounts(header, column, options, measures.temperature_unit, notes)
    if (unsaid := (units == "") & ~np.isnan(read.values)).any():
        doubt = "Offsets have no unit, and were read as °F. Set events_format.unit."
        notes.doubt(doubt, {"unit": "F"}, {"unit": "C"})
        notes.use(unit=None if (units[~unsaid] != "").any() else "F")
    return read.values * np.where(np.isin(units, ["C", "K"]), 1.8, 1)


def _seconds(header: Header, column: int, options: EventsFormat, notes: Notes) -> _Floats:
    """Return each row's duration in seconds. A cell's own unit, or its h:mm, outranks the column's."""
    named = re.search(r"\b(h(ou)?rs?|h|min(ute)?s?|sec(ond)?s?|s)\b", header.phrases[column])
    unit = (options.duration_unit or (named and named[0]) or "minutes")[0]
    reader = NumberReader(header.table, options, header.cells(column), large=unit == "s")
    texts = pd.Series(header.texts(column), dtype=str)
    is_bare = texts.str.fullmatch(r"[\d.,]+").to_numpy()
    spelt = texts.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True).replace(
        ["hrs", "mins"], ["h", "m"], regex=True
    )
    worded = pd.to_timedelta(spelt.mask(is_bare), errors="coerce").dt.total_seconds()  # 2h 30m, or PT2H30M
    found = np.where(is_bare, reader.read(header.rows.columns[column]).values * _SECONDS[unit], worded)
    if not (options.duration_unit or named) and (is_bare & ((found < 15 * 60) | (found > 12 * 3600))).any():
        choices = [{"duration_unit": own} for own in ("minutes", "hours", "seconds")]
        doubt = f"does not say the unit of {header.shown([column])}"
        if not options.duration_column:
            raise DoubtError(f"{header.table.label} {doubt}. Set events_format.duration_unit.", *choices)
        notes.doubt(
            f"The file {doubt}, so it was read as minutes. Set events_format.duration_unit.", *choices
        )
    return found


def _with_times(header: Header, column: int, side: int, is_range: bool) -> Header:
    """Return the header with a column's ranges cut to their start (`side` 0) or end, and hours as times."""
    named_half = "".join({"am", "pm"} & set(header.words[column]))

    def edit(text: str) -> str:
        if is_range and detect.is_range(text) and (ends := detect.RANGE.fullmatch(text)):
            text, half = ends[1 + side], _HALF_DAY.search(ends[2])
            if half and not _HALF_DAY.search(text):  # In "11-2 PM", the start is in the morning.
                first, last = (int(re.findall(r"\d+(?=:\d\d|\D*$)", own)[0]) % 12 for own in ends.groups())
                text += " pm" if (half[0][0] in "pP") == (first <= last) else " am"
        if len(named_half) == 2 and re.fullmatch(r"\d\d?(:\d\d)?", text):
            return f"{text} {named_half}"
        if clock := re.fullmatch(r"(?i)(?:he ?)?(\d\d??)([0-5]\d)?", text):  # HE17, or 1630
            return f"{clock[1]}:{clock[2] or '00'}"
        return re.sub(r"(?i)(?<=\d) ?([ap])$", r" \1m", text)

    if all(edit(cell) == cell for cell in header.cells(column)):
        return header
    return header_at(rewritten(header.table, [column], edit, header.skip), len(header.above), _is_unit)


def _instants(
    header: Header,
    phase: detect.Phase,
    filled: NDArray[np.bool_],
    zone: tzinfo | None,
    options: EventsFormat,
    notes: Notes,
    start: _Floats | None = None,
) -> tuple[_Floats, NDArray[np.bool_], tzinfo | None]:
    """Return the start, or given that the end, in epoch seconds or NaN; the rows with one; and its zone."""
    column, marks = (phase.start, START_WORDS) if start is None else (phase.end or 0, END_WORDS)
    header = _with_times(header, column, start is not None, phase.start == phase.end)
    columns = detect.time_columns(header, phase, column, marks, options)
    clock = RowClock(header, columns, options, Hints(instants=True), zone, notes)
    times = row_times(clock, header.rows, filled, np.zeros(len(filled), bool), notes)
    notes.use(day_first=clock.stamps.day_first)

    def seconds(days_later: int) -> _Floats:
        stamped = 60 * times.minute.astype(np.int64) + 86400 * days_later
        wall = pd.to_datetime(stamped, unit="s")
        local = wall.tz_localize(clock.zone or "UTC", ambiguous="NaT", nonexistent="shift_forward")
        found = np.where(times.is_utc, stamped, (local - pd.Timestamp(0, tz="UTC")).total_seconds())
        return np.where(times.plausible, found, np.nan)

    found = seconds(0)
    if start is not None and columns.date and not END_WORDS & set(header.words[columns.date[0]]):
        found = np.where(found + 43200 <= start, seconds(1), found)  # One date may cover 22:00 to 02:00.
    return found, times.plausible, clock.zone

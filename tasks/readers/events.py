"""Read an events file: the setpoint offset that each home was sent, with its start and end."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect import events as detect
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes
from tasks.readers.options import EventsFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Rows, Table, among, distinct, identifier
from tasks.readers.tables.headers import END_WORDS, START_WORDS, Header, find_header, header_at
from tasks.readers.tables.numbers import NumberReader
from tasks.readers.tables.shaping import NoRowsError, filtered, rewritten
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import stray_rows
from tasks.store.filesystem import InputFile

EVERYONE = "*"

_LARGEST_OFFSET_F = 20
_SECONDS = {"h": 3600, "m": 60, "s": 1}
_A_TIME = "a time that the local clock shows once, or have its UTC offset"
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
    first = _with_times(header, phases[0], 0, options)
    layout = detect.find_layout(first, phases, duration, options, notes)
    notes.fact("format", table.form)
    batch = header.rows(layout.all)
    frames = [_rows(header, batch, layout, phase, zone, options, notes) for phase in phases]
    rows: pd.DataFrame = pd.concat(frames).sort_values("row", kind="stable", ignore_index=True)
    return rows


def _rows(
    header: Header,
    batch: Rows,
    layout: detect.EventLayout,
    phase: detect.Phase,
    zone: tzinfo | None,
    options: EventsFormat,
    notes: Notes,
) -> pd.DataFrame:
    """Return one phase of every row. A row that cannot be read is an error, and is never dropped."""
    ids = np.full(batch.size, EVERYONE, object)
    if layout.premise is not None:
        texts, rows = distinct(batch.columns[layout.premise])
        ids = np.array([identifier(text, header.table.label) for text in texts], object)[rows]
    offset_f = _offsets(header, batch, phase.size, layout.unit, layout.mode, options, notes)
    filled = (
        ~np.isnan(offset_f) & ~among(batch.columns[0], ("total", "grand total")) & (phase.size is not None)
    )
    start, dated, zone = _instants(
        header, phase, 0, filled, zone, options, notes
    )  # An end follows its clock.
    if phase.end is None:
        closing, end = layout.duration, start + _seconds(header, batch, layout.duration or 0, options, notes)
    else:
        closing, end = phase.end, _instants(header, phase, 1, filled, zone, options, notes, start)[0]
    # A row may leave any phase blank but its last.
    wanted = dated | filled & (ids != "") if phase is layout.phases[-1] else filled & (offset_f != 0)
    for column, bad, expected in (
        (layout.premise, ids == "", "an id"),
        (phase.start, np.isnan(start), _A_TIME),
        (closing, np.isnan(end), "a duration" if phase.end is None else _A_TIME),
        (closing, end <= start, "after the row's start"),
        (phase.size, ~(np.abs(offset_f) <= _LARGEST_OFFSET_F), "a change of setpoint, such as 3 or -4"),
    ):
        if (wrong := bad & wanted).any():
            raise InputError(
                f"{header.cell(batch, int(wrong.argmax()), column or 0)} must be {expected}. Correct it."
            )
    fields = {"premise_id": ids, "start": start, "end": end, "offset_f": offset_f}
    fields["row"] = batch.first_row + np.arange(batch.size)
    return pd.DataFrame({name: own[wanted] for name, own in fields.items()})


def _offsets(
    header: Header,
    batch: Rows,
    column: int | None,
    unit: int | None,
    mode: int | None,
    options: EventsFormat,
    notes: Notes,
) -> _Floats:
    offset_f = (
        np.full(batch.size, options.offset_f)
        if column is None
        else _in_f(header, batch, column, unit, options, notes)
    )
    if mode is not None:
        modes, rows = distinct(batch.columns[mode])
        offset_f = offset_f * np.array([-1 if detect.LOWERS.match(own) else 1 for own in modes])[rows]
    return offset_f * (options.scale or 1)


def _in_f(
    header: Header, batch: Rows, column: int, unit: int | None, options: EventsFormat, notes: Notes
) -> _Floats:
    reader = NumberReader(header.table, options, header.cells(column), large=False)
    read = reader.read(batch.columns[column])
    above = header.stated(sorted(measures.UNIT_NAMES)) or "".join(
        (header.remark(r"\bin (degrees |[°º] ?)([CF]\b|celsius)") or [""])[0]
    )
    said = measures.temperature_unit(header.names[column]) or measures.temperature_unit(above)
    said = notes.overruling(options, "unit", said)
    unit = measures.unless_named(header, column, unit, measures.temperature_unit, notes)
    units = (
        np.full(batch.size, options.unit)
        if options.unit
        else measures.row_units(batch, unit, read, measures.temperature_unit, said)
    )
    if ((units == "") & ~np.isnan(read.values)).any():
        notes.doubt(
            "Offsets have no unit, and were read as °F. Set events_format.unit.", {"unit": "F"}, {"unit": "C"}
        )
    notes.use(
        decimal=reader.mark, unit=options.unit or (None if unit is not None or read.units else said or "F")
    )
    return read.values * np.where(np.isin(units, ["C", "K"]), 1.8, 1)


def _seconds(header: Header, batch: Rows, column: int, options: EventsFormat, notes: Notes) -> _Floats:
    """Return each row's duration in seconds. A cell's own unit, or its h:mm, outranks the column's."""
    named = next(
        (
            word[0]
            for word in header.words[column]
            if re.fullmatch(r"h(ou)?rs?|h|min(ute)?s?|sec(ond)?s?|s", word)
        ),
        None,
    )
    unit, (texts, rows) = (options.duration_unit or named or "minutes")[0], distinct(batch.columns[column])
    numbers = NumberReader(header.table, options, texts, large=unit == "s").read(pa.array(texts, pa.string()))

    def seconds(text: str, number: float) -> float:
        if re.fullmatch(r"[\d.,]+", text):
            return number * _SECONDS[unit]
        try:  # The text has its own units, as 2:30, 2h 30m and PT2H30M do.
            return pd.Timedelta(
                re.sub(r"^(\d+:\d\d)$", r"\1:00", text).replace("hrs", "h").replace("mins", "m")
            ).total_seconds()
        except ValueError:
            return np.nan

    found = np.array(list(map(seconds, texts, numbers.values)))[rows]
    if not (options.duration_unit or named) and ((found < 15 * 60) | (found > 1440 * 60)).any():
        choices = ({"duration_unit": own} for own in ("minutes", "hours", "seconds"))
        raise DoubtError(
            f"{header.table.label} does not say the unit of {header.shown([column])}. Set "
            "events_format.duration_unit.",
            *choices,
        )
    return found


def _with_times(header: Header, phase: detect.Phase, side: int, options: EventsFormat) -> Header:
    """Return the header with a column's ranges cut to their start (`side` 0) or end, and hours as times."""
    column = (phase.end or 0) if side else phase.start
    named_half = "".join({"am", "pm"} & set(header.words[column]))
    by_ends = options.stamp == "end" if options.stamp else bool({"he", "ending"} & set(header.words[column]))

    def edit(text: str) -> str:
        if phase.start == phase.end and detect.is_range(text) and (ends := detect.RANGE.fullmatch(text)):
            text, half = ends[1 + side], re.search(r"(?i)[ap]\.?m", ends[2])
            if half and not re.search(r"(?i)[ap]\.?m", text):  # In "11-2 PM", the start is in the morning.
                first, last = (int(re.findall(r"\d+(?=:\d\d|\D*$)", own)[0]) % 12 for own in ends.groups())
                text += " pm" if (half[0][0] in "pP") == (first <= last) else " am"
        if len(named_half) == 2 and re.fullmatch(r"\d\d?(:\d\d)?", text):
            return f"{text} {named_half}"
        if hour := re.fullmatch(r"(?i)(he ?)?(\d\d?)(:00)?", text):
            return f"{int(hour[2]) - (not side and bool(by_ends or hour[1]))}:00"
        return re.sub(r"^(\d?\d)([0-5]\d)$", r"\1:\2", text)

    if not any(edit(cell).lstrip("0") != cell.lstrip("0") for cell in header.cells(column)):
        return header
    return header_at(rewritten(header.table, [column], edit, header.skip), len(header.above), _is_unit)


def _instants(
    header: Header,
    phase: detect.Phase,
    side: int,
    filled: NDArray[np.bool_],
    zone: tzinfo | None,
    options: EventsFormat,
    notes: Notes,
    start: _Floats | None = None,
) -> tuple[_Floats, NDArray[np.bool_], tzinfo | None]:
    """Return the start or end in epoch seconds (NaN if unclear), which rows have one, and its zone."""
    column = (phase.end or 0) if side else phase.start
    if (
        not side
        and not options.stamp
        and "he" not in header.words[column]
        and "ending" not in header.words[column]
        and all(map(str.isdigit, header.cells(column)))
        and max(map(len, header.cells(column)), default=3) < 3
    ):
        notes.doubt(
            'Hours such as 16 to 19 were read as 16:00 to 19:00. Set events_format.stamp = "start" to '
            'confirm it, or "end" for hours ending.',
            {"stamp": "start"},
            {"stamp": "end"},
        )
    header = _with_times(header, phase, side, options)
    columns = detect.time_columns(header, column, END_WORDS if side else START_WORDS, options, [phase.size])
    clock, batch = (
        RowClock(header, columns, options, Hints(instants=True), zone, notes),
        header.rows(columns.all),
    )
    times = clock.read(batch, np.zeros(batch.size, bool))
    list(stray_rows(batch, times, filled, clock, notes))
    notes.use(day_first=clock.stamps.day_first)

    def seconds(days_later: int) -> _Floats:
        stamped = 60 * times.minute.astype(np.int64) + 86400 * days_later
        local = pd.to_datetime(stamped, unit="s").tz_localize(
            clock.zone or "UTC", ambiguous="NaT", nonexistent="shift_forward"
        )
        found = np.where(times.is_utc, stamped, (local - pd.Timestamp(0, tz="UTC")).total_seconds())
        return np.where(times.plausible, found, np.nan)

    found = seconds(0)
    if start is not None and columns.date and not END_WORDS & set(header.words[columns.date[0]]):
        found = np.where(found + 43200 <= start, seconds(1), found)  # One date may cover 22:00 to 02:00.
    return found, times.plausible, clock.zone

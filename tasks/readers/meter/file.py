"""Read a meter file of any supported kind into series tables."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect.meter import MeterLayout, find_meter_layout
from tasks.readers.members import read_members
from tasks.readers.meter import cleaning
from tasks.readers.meter.cmep import is_cmep, read_cmep
from tasks.readers.meter.green_button import read_green_button
from tasks.readers.meter.naming import premise_name
from tasks.readers.meter.nem12 import is_nem, read_nem12
from tasks.readers.meter.spool import Spool
from tasks.readers.meter.table import MeterTable
from tasks.readers.meter.timeline import Intervals, Portion, place
from tasks.readers.notes import DoubtError, Notes, WeatherContentError
from tasks.readers.options import MeterFormat, checked_zone
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Table
from tasks.readers.tables.formats import text_rows
from tasks.readers.tables.headers import find_header
from tasks.readers.tables.unpacking import Member
from tasks.readers.threads import map_ahead
from tasks.readers.times.clock import check_clock
from tasks.readers.weather.replies import is_open_meteo_table
from tasks.store.filesystem import InputFile
from tasks.store.history.series import flat_readings

_Sink = Callable[[pa.Table], None]
_REFUSALS = {
    cleaning.DAILY: "has daily or longer readings. Export intervals of at most an hour.",
    cleaning.COARSE: "has readings more than 60 minutes apart. Export intervals of at most an hour, or set "
    "meter_format.minutes if these are scattered corrections.",
    cleaning.CUMULATIVE: "has values that only ever rise, like a meter's cumulative register. Export the "
    "energy used in each interval.",
}


@dataclass(frozen=True)
class MeterSummary:
    """What a meter file held, and how it was read."""

    premises: int
    readings: int
    notes: Notes


def read_meter(
    file: InputFile, timezone: str | None, options: MeterFormat, sink: _Sink, *, in_subfolder: bool = False
) -> MeterSummary:
    """Pass the file's readings to `sink` as series tables, by ascending key, never splitting a premise.

    Some faults show only at the end, so keep nothing that `sink` was given if this raises.
    """
    zone, notes, options = checked_zone(timezone), Notes(), options.for_file(file.url)
    readings = unread = 0
    steps: set[int] = set()
    with Spool(file.url) as spool:
        doubtful = _fill(spool, file, options, zone, notes, in_subfolder)

        def finish(part: tuple[NDArray[np.intp], NDArray[np.void]]) -> tuple[pa.Table, Notes]:
            premises, raw = part
            if options.scale:  # Export is held as a positive number, whatever its sign in the file.
                raw["value"] *= np.where(raw["stream"] & 1, abs(options.scale), options.scale)
            own = Portion(file.url, [spool.ids[number] for number in premises], zone, Notes())
            placed = place(own, premises, raw, spool.conventions) if len(raw) else Intervals.none()
            return cleaning.series_table(own.ids, cleaning.clean(own, placed)), own.notes

        for table, own_notes in map_ahead(finish, spool.parts()):
            notes.merge(own_notes)
            values, lengths = flat_readings(table)
            readings += int(np.count_nonzero(values == values))
            unread += int(np.count_nonzero(lengths == 0))
            steps.update(pc.unique(table["minutes"].filter(table["step_known"])).to_pylist())
            sink(table)
    notes.check_ids(spool.ids)
    notes.count("Premises without a usable reading", unread)
    _check(file.url, readings, doubtful, options, notes)
    check_clock(file.url, options, zone, notes)
    known = " and ".join(map(str, sorted(steps)))
    notes.fact("step", f"{known} minutes" if steps else "too few readings to be sure")
    return MeterSummary(len(spool.ids), readings, notes)


def _fill(
    spool: Spool, file: InputFile, options: MeterFormat, zone: tzinfo | None, notes: Notes, in_subfolder: bool
) -> MeterLayout | None:
    """Spool every member's readings. Return the first layout, if any, that may lack an id or channel."""
    doubtful: list[MeterLayout] = []

    def name(source: Member, sheet: str = "") -> str:
        deep = in_subfolder or source.label.removeprefix(file.url).count("/") > 1
        return sheet or premise_name(source, options, notes, in_subfolder=deep)

    def read_document(source: Member, start: str) -> None:
        if not start.startswith("<"):
            raise WeatherContentError(f"{source.label} is JSON, which only weather may be. Export a table.")
        read_green_button(source, partial(name, source), options, zone, spool, notes)

    def read_table(source: Member, table: Table, options: MeterFormat, sheet: str) -> None:
        if is_open_meteo_table(table):
            raise WeatherContentError(f"{table.label} holds weather. Name meter files in inputs.meter.")
        if is_cmep(table):
            read_cmep(text_rows(source, table, options, notes), table.label, spool, notes)
            return
        if is_nem(table):
            read_nem12(source, table, options, spool, notes)
            return
        layout = find_meter_layout(find_header(table, options, measures.is_unit), options, notes)
        MeterTable(layout, options, zone, spool, notes).read(partial(name, source, sheet))
        if not doubtful and (layout.unknown or (layout.premise is None and not layout.header.above)):
            doubtful.append(layout)

    read_members(file, options, notes, read_document, read_table)
    return next(iter(doubtful), None)


def _check(label: str, readings: int, doubt: MeterLayout | None, options: MeterFormat, notes: Notes) -> None:
    """Refuse a file if its totals show that it was misread: no readings, a wrong clock, many conflicts."""
    if not readings:
        for warning, refusal in _REFUSALS.items():
            if notes.counted(warning):
                raise InputError(f"{label} {refusal}")
        raise InputError(" ".join([f"{label} has no usable reading.", *notes.warnings, "Export it again."]))
    conflicts = notes.counted(cleaning.CONFLICTS)
    if doubt and conflicts >= max(0.4 * readings, 3) and not (options.id_column or options.channel_column):
        unknown = doubt.header.shown(doubt.unknown) or "another"
        raise DoubtError(
            f"{label} has several different readings for most times, but no column premise_id or channel "
            f"that tells them apart. Add it, or if {unknown} is such a column, set meter_format.id_column or "
            "meter_format.channel_column in the settings, or keep some rows with meter_format.where.",
            *doubt.header.choices("id_column", doubt.unknown),
            *notes.choices,
        )

"""Recognise a meter table's layout, columns and unit from its header."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from tasks.errors import InputError
from tasks.readers.detect import energy_columns
from tasks.readers.detect.day_columns import DayColumns, find_day_columns, stated_day_columns
from tasks.readers.detect.energy_columns import ValueColumn, has_energy_unit, is_energy, not_electric
from tasks.readers.detect.time_columns import TimeColumns, find_time_columns
from tasks.readers.detect.unused import check_unused
from tasks.readers.detect.weather import is_isd, is_weather
from tasks.readers.notes import DoubtError, Notes, OtherContentError, WeatherContentError
from tasks.readers.options import MeterFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import is_total
from tasks.readers.tables.dates import parse_any
from tasks.readers.tables.headers import Header, id_key, is_time_name, is_unnamed
from tasks.readers.tables.measures import NOT_ELECTRIC, flow_in, unit_in
from tasks.readers.tables.numbers import is_number, unit_after

# Exports known by their columns. They are in kWh and put the month first, without saying either.
_PORTALS = {
    "Smart Meter Texas": {"esiid", "usagedate"},
    "SDG&E": {"meternumber", "date", "starttime", "duration"},
    "SCE": {"energyconsumptiontimeperiodstart", "delivered"},
}
# A line such as "Contracted power: 6.9 kW" is not about the readings.
_RATING = re.compile(r"(?i)\d ?kw\b|\bkw\W+\d[\d.,]* *$")
_QUALITY = re.compile(
    r"estimat|substitut|interpolat|quality|obtencion"
    r"|^(read(ing)? |data |vee )?(status|flag|validity)( code| flag)?$"
    r"|^(read(ing)?|value) (type|method)$|^code de consommation$|^validatie|^qualite|^notes?$"
    r"|^vee( code)?$"
)
_SUM = re.compile(r"(?i)(total|sum)\W*(kwh)?\W*")


@dataclass(frozen=True)
class MeterLayout:
    """The role of each column in a meter table. A column number is None if there is no such column."""

    kind: Literal["long", "row_per_day", "column_per_home"]
    header: Header
    times: TimeColumns
    values: list[ValueColumn]
    day: DayColumns | None
    premise: int | None
    meter: int | None  # set only if there is also a premise column
    channel: int | None
    unit: int | None
    quality: int | None
    unknown: list[int]  # unrecognised columns, which may be what tells rows with the same time apart
    portal: str | None


def find_meter_layout(header: Header, options: MeterFormat, notes: Notes) -> MeterLayout:
    if not (options.value_column or options.interval_columns) and _is_weather(header):
        raise WeatherContentError(f"{header.table.label} looks like weather. Put it in inputs.weather.")
    header = energy_columns.without_subtotals(header, options, notes)
    times = find_time_columns(header, options)
    keys = [id_key(name) for name in header.names]
    premise, meter = _id_column(header, options), None
    if premise is not None and keys[premise] in measures.PREMISE_IDS:
        meter = header.id_column(measures.METER_IDS)
    if options.layout == "column_per_home" or premise in times.all:
        premise = meter = None
    unit, quality = measures.unit_column(header, unit_in), _quality_column(header, options)
    free = [c for c in range(len(keys)) if c not in (*times.all, premise, meter, unit, quality)]
    channel = header.named(options, "channel_column")
    channel = _channel_column(header, free) if channel is None else channel
    free = [c for c in free if c != channel]

    day = None
    if options.interval_columns:
        day = stated_day_columns(header, options)
    elif options.layout == "row_per_day" or (not options.layout and _only_dates(header, times)):
        day = find_day_columns(header, free, options.stamp)
    kind: Literal["long", "row_per_day", "column_per_home"]
    if day:
        kind, values = "row_per_day", [ValueColumn(column) for column in day.columns]
        times, day = _start_of_row(header, times, day, notes)
    else:
        _check_times(header, times, options)
        others = [c for c in free if not is_time_name(header.names[c]) or is_energy(header.names[c])]
        values = energy_columns.home_columns(header, others, options) if premise is None else []
        kind = "column_per_home" if values else "long"
        if channel is None:
            _check_not_generation(header, options)
        has_units = bool(options.unit) or (unit is not None and any(map(has_energy_unit, header.cells(unit))))
        has_ids = premise is not None
        values = values or energy_columns.long_columns(header, others, options, has_ids, has_units)
    unused = sorted(set(free) - {value.column for value in values})
    unused = check_unused(header, set(range(len(keys))) - set(unused), options, notes)
    unknown = _report_unused(header, kind, unused, options, notes)
    if unknown and premise is None and kind != "column_per_home" and not header.stated(measures.ID_NAMES):
        doubt = f"If {header.shown(unknown)} names premises, set meter_format.id_column."
        choices = [{"ignore_columns": header.key(*unknown)}, *header.choices("id_column", unknown)]
        notes.doubt(f"The file was read as one premise. {doubt}", *choices)
    names = {"".join(parts) for parts in header.words}
    portal = next((name for name, columns in _PORTALS.items() if columns <= names), None)
    notes.use(layout=kind, id_column=header.key(premise))
    notes.use(channel_column=header.key(channel), quality_column=header.key(quality))
    if day:
        notes.use(interval_columns=header.key(day.columns[0], day.columns[-1]))
    elif kind == "long":  # A table with a column for each home may gain homes, so they are not listed.
        imports, exports = ([v.column for v in values if v.is_export == way] for way in (False, True))
        notes.use(value_column=header.key(*imports), export_column=header.key(*exports))
    return MeterLayout(
        kind, header, times, values, day, premise, meter, channel, unit, quality, unknown, portal
    )


def _start_of_row(
    header: Header, times: TimeColumns, day: DayColumns, notes: Notes
) -> tuple[TimeColumns, DayColumns]:
    """Return what a row's intervals count from: its date or, if they are only numbered, its time."""
    is_numbered = day.marks in ("number", "slot") and ":" not in header.names[day.columns[1]]
    if is_numbered and times.number not in (None, *day.columns) and len(day.columns) * day.minutes <= 60:
        raise InputError(
            f"{header.table.label} has a row for each hour, not for each day. List its columns of energy in "
            "meter_format.value_column, in place of interval_columns."
        )
    if not is_numbered or times.stamp in (None, *day.columns) or _only_dates(header, times):
        return TimeColumns(date=times.date or (times.all[0],)), day
    notes.warn(f"Each row's intervals were counted from the time in {header.shown([times.stamp or 0])}.")
    offsets = [place * day.minutes for place in day.offsets]
    return TimeColumns(times.date, times.stamp), replace(day, offsets=offsets, marks="start")


def _id_column(header: Header, options: MeterFormat) -> int | None:
    if options.id_column:
        return header.named(options, "id_column")
    # With one meter in it, such a file has always been named by its path, and so it stays.
    several = (c for c, parts in enumerate(header.words) if "uid" in parts and len(header.labels(c)) > 1)
    return next(several, None) if (found := header.id_column(measures.ID_NAMES)) is None else found


def _quality_column(header: Header, options: MeterFormat) -> int | None:
    if options.quality_column:
        return header.named(options, "quality_column")

    def holds_marks(column: int) -> bool:
        cells = header.cells(column)[:3]
        is_other = is_energy(header.names[column]) or column == header.named(options, "channel_column")
        return not (is_other or any(flow_in(cell) or ("." in cell and is_number(cell)) for cell in cells))

    if not (found := list(filter(holds_marks, header.matching(_QUALITY)))) and options.estimated:
        remedy = "Set meter_format.quality_column."
        raise InputError(f"{header.table.label} has no column for meter_format.estimated. {remedy}")
    return min(found, key=lambda c: "note" in header.names[c].lower(), default=None)


def _is_weather(header: Header) -> bool:
    """Whether a table is weather. Meter files may have temperatures too, and weather a "value" column."""
    if is_isd(header):  # whose columns have names like MW1
        return True
    names_meters = header.id_column(measures.PREMISE_IDS + measures.METER_IDS) is not None
    has_energy = any(has_energy_unit(name) or flow_in(name) == "import" for name in header.names)
    return not has_energy and not (names_meters and any(map(is_energy, header.names))) and is_weather(header)


def _check_not_generation(header: Header, options: MeterFormat) -> None:
    """Refuse a table if a line above the header says export or generation, and no column says otherwise."""
    said = [cell for cell in header.pairs.values() if not measures.own_words(cell) and flow_in(cell)]
    said = [cell for cell in said if cell.lower() not in ("solar", "pv")]  # These describe the customer.
    outward = said and all(flow_in(cell) in ("export", "generation") for cell in said)
    if outward and not (options.value_column or options.export_column or any(map(flow_in, header.names))):
        raise OtherContentError(
            f'{header.table.label} says "{said[0]}" above its header. Name its readings in '
            "meter_format.export_column if they went to the grid, or in meter_format.value_column if used."
        )


def _report_unused(
    header: Header, kind: str, columns: list[int], options: MeterFormat, notes: Notes
) -> list[int]:
    """Warn of the columns of energy that are not read, and return those that are not recognised at all."""
    names = header.names
    unused = [c for c in columns if header.cells(c) and not is_unnamed(names[c])]
    energy = [c for c in unused if unit_in(names[c]) or is_energy(names[c])]
    if kind == "column_per_home":
        energy = [c for c in unused if header.holds_numbers(c)]
    if missed := [c for c in energy if flow_in(names[c]) != "net" and not _SUM.fullmatch(names[c])]:
        rivals = [c for c in missed if (unit_in(names[c]) or "").endswith("Wh") and not flow_in(names[c])]
        choices = header.choices(
            "value_column", rivals if kind == "long" and not options.value_column else []
        )
        notes.doubt(f"These columns were not used: {header.shown(missed)}.", *choices)
    others = [c for c in unused if c not in energy]
    return [c for c in others if not (measures.is_ancillary_column(names[c]) or is_total(names[c]))]


def column_units(layout: MeterLayout, options: MeterFormat, notes: Notes) -> list[str | None]:
    """Return each value column's unit, or None where the unit has to come from its rows or cells."""
    header = layout.header
    named = [unit_in(header.names[value.column]) for value in layout.values]
    if options.unit:
        said = [header.stated(sorted(measures.UNIT_NAMES)) or ""]
        said += [] if layout.unit is None else header.cells(layout.unit)[:20]
        if other := {*named, *map(unit_in, said)} - {None, NOT_ELECTRIC, options.unit}:
            notes.warn(f"The header says {other.pop()}, but meter_format.unit, {options.unit}, won.")
        return [options.unit] * len(named)
    cells = (cell for value in layout.values[:5] for cell in header.cells(value.column)[:5])
    if all(named) or layout.unit is not None or any(measures.is_unit(unit_after(cell)) for cell in cells):
        return named
    stated = unit_in(header.stated(sorted(measures.UNIT_NAMES)) or "")
    lines = [row for row in header.above if not _RATING.search(" ".join(row))]
    mentioned = {unit_in(cell) for row in lines for cell in row} - {None, NOT_ELECTRIC}
    if stated == NOT_ELECTRIC:
        raise not_electric(header)
    for found in (set(named) - {None}, {stated} - {None}, mentioned, {"kWh"} if layout.portal else set()):
        if len(found) == 1:
            return [unit or next(iter(found)) for unit in named]
    if layout.channel is not None and all(map(unit_in, header.cells(layout.channel))):
        return named
    if layout.kind == "long" or any(named):
        raise no_unit(layout)
    return [None] * len(named)


def no_unit(layout: MeterLayout) -> InputError:
    return DoubtError(
        f"{layout.header.table.label} does not say the unit of "
        f"{layout.header.shown([value.column for value in layout.values])}: kWh, Wh or kW? "
        'Set meter_format.unit in the settings, or put the unit in the header, as in "Usage (kWh)".',
        *({"unit": unit} for unit in ("kWh", "Wh", "kW", "W")),
    )


def _channel_column(header: Header, free: list[int]) -> int | None:
    """Find the column named as a channel, or else one whose every cell names a direction or commodity."""
    for column in free:
        if id_key(header.names[column]) in measures.CHANNEL_NAMES and header.cells(column):
            return column
    for column in free:
        labels = set(header.cells(column))
        flows = {None if re.search(r"\d", label) else flow_in(label) for label in labels}
        # A column with a single label, such as "solar", may describe the customer instead.
        telling = len(labels) > 1 or flows & {"import", "export"} or "type" in header.words[column]
        if flows and None not in flows and telling and not measures.is_ancillary_column(header.names[column]):
            return column
    return None


def _only_dates(header: Header, times: TimeColumns) -> bool:
    if times.stamp is None or times.date:
        return times.stamp is None and times.number is None
    return not any(stamp and stamp.time > 0 for stamp in map(parse_any, header.cells(times.stamp)))


def _check_times(header: Header, times: TimeColumns, options: MeterFormat) -> None:
    label = header.table.label
    if options.layout == "row_per_day":
        raise InputError(
            f"{label} has no columns for the intervals of a day, such as 00:00, 00:30 or 1 to 24. "
            "Correct meter_format.layout."
        )
    if times.stamp is None and times.number is None:
        about = " ".join([*header.names, *(header.sample[0] if header.sample else [])])
        if unit_in(about) == NOT_ELECTRIC:
            raise not_electric(header)
        dates = header.cells(times.date[0])
        raise OtherContentError(
            f"{label} has dates in {header.shown(times.date)} but no time of day, as daily readings "
            "have. Export intervals of at most an hour"
            + (", or set meter_format.time_column." if len(set(dates)) < len(dates) else ".")
        )

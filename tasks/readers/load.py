"""Read a file of system load: the forecast and the actual load of each hour."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect import load as detect
from tasks.readers.detect.time_columns import find_time_columns
from tasks.readers.detect.unused import check_unused
from tasks.readers.members import only_table
from tasks.readers.meter.steps import infer_steps
from tasks.readers.notes import DoubtError, Notes, listing
from tasks.readers.options import LoadFormat
from tasks.readers.profile import by_clock_hour, dated_rows
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Rows, Table, distinct
from tasks.readers.tables.headers import Header, find_header
from tasks.readers.tables.numbers import NumberReader
from tasks.readers.tables.shaping import filtered, row_filter
from tasks.readers.times.clock import DROPPED, WallReadings, check_clock, moment, utc_offset
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import is_new_header, second_table, stray_rows
from tasks.readers.weather.extras import issue_seconds
from tasks.store.filesystem import InputFile

LOADS = ["forecast_kw", "actual_kw"]


def read_load(file: InputFile, zone: tzinfo | None, options: LoadFormat, notes: Notes) -> pd.DataFrame:
    """Return the mean forecast_kw and actual_kw of each hour, NaN where unknown, by its start in UTC.

    Where the file gives times of issue, `issued` has the forecast's in epoch seconds. A file with 24 values
    and no dates holds for every day, and its index is the clock hour.
    """
    stated = options.for_file(file.url)
    return only_table(file, lambda table, own: _read(table, zone, own, stated, notes), notes, options)


def _read(
    table: Table, zone: tzinfo | None, options: LoadFormat, stated: LoadFormat, notes: Notes
) -> pd.DataFrame:
    if _is_by_clock_hour(table, options):
        return _by_clock_hour(table, options)
    header = find_header(table, options, measures.is_unit)
    if long := detect.by_interval(header, options, notes):
        keys = {
            "layout": "long",
            "interval_columns": None,
            "header": None,
            "minutes": notes.used["minutes"],
            "stamp": None,
        }
        return _read(long, zone, options.replacing(keys), stated, notes)
    columns, issued = detect.load_columns(header, options, notes), detect.issue_column(header)
    values, unit = [*columns[0], *columns[1]], measures.unit_column(header, measures.unit_in)
    times = find_time_columns(header.without([*values, issued]), options)
    if times.stamp is None and times.number is None:
        raise InputError(f"{table.label} has dates but no hours. Write them like 2023-07-14 15:00.")
    roles, is_actual = row_filter(table, LoadFormat(where=options.actual_rows))
    when = times.all if issued is None else [*times.all, issued]
    series = detect.series_columns(header, values, when)
    if keys := detect.row_keys(header, series, options, notes):
        notes.use(**keys)
        return _read(
            filtered(table, LoadFormat(where=keys.get("where")), notes),
            zone,
            options.replacing(keys),
            stated,
            notes,
        )
    batch = header.rows([*values, *when, *series, *roles, unit])
    check_unused(header, {*values, *when, *series, *roles, unit}, options, notes)
    rows = pd.DataFrame({"series": _joined(batch, series), "issued": _joined(batch, [issued])})
    (rows[LOADS[0]], is_energy), (rows[LOADS[1]], is_actual_energy) = (
        _kilo(header, batch, own, unit, options, notes) for own in columns
    )
    if roles:
        actual = is_actual(batch)
        rows[LOADS[1]], rows[LOADS[0]] = rows[LOADS[0]].where(actual), rows[LOADS[0]].mask(actual)
        is_actual_energy = is_energy
    clock = RowClock(header, times, options, Hints(options.stamp, options.minutes), zone, notes)
    rows = _timed(rows.assign(forecast_kwh=is_energy, actual_kwh=is_actual_energy), batch, clock, notes)
    check_clock(table.label, stated, zone, notes)
    if issued is not None:
        issues = rows["issued"].unique().tolist()
        seconds = issue_seconds(
            table.label,
            issues,
            UTC if "utc" in header.words[issued] else clock.zone,
            bool(clock.stamps.day_first),
        )
        rows["issued"] = rows["issued"].map(dict(zip(issues, np.nan_to_num(seconds), strict=True)))
        notes.fact("issues", f"the latest by {header.shown([issued])}")
    notes.use(value_column=header.key(*columns[0]), actual_column=header.key(*columns[1]))
    notes.fact("format", table.form)
    hourly = pd.DataFrame(
        {name: _hourly(rows, name, zone or clock.zone or UTC, options, notes) for name in LOADS}
    ).sort_index()
    if hourly.dropna(how="all").empty:
        raise InputError(" ".join([f"{table.label} has no usable load.", *notes.warnings]))
    if series and options.sum_rows:
        _check_sum(header, series[0], rows, stated, notes)
    if hourly[LOADS[0]].isna().all() and not (stated.actual_column or stated.actual_rows):
        doubt = (
            "The file was read as actual load, with no forecast. If it is a forecast, name its column in "
            "system_load_format.value_column."
        )
        own = header.key(*values)
        notes.doubt(
            doubt,
            {"actual_rows": options.actual_rows} if roles else {"actual_column": own},
            *[{"value_column": own}] * (not roles),
        )
    if issued is not None:
        known = rows.dropna(subset=LOADS[0])
        latest = known.groupby(hourly.index[hourly.index.searchsorted(known["start"], "right") - 1])[
            "issued"
        ].max()
        hourly["issued"] = latest
    hourly.index = pd.to_datetime(60 * hourly.index.to_numpy(np.int64), unit="s", utc=True).as_unit("us")
    return hourly.dropna(subset=LOADS, how="all")


def _is_by_clock_hour(table: Table, options: LoadFormat) -> bool:
    has_parts = any({"year", "month"} <= set(map(str.lower, row)) for row in table.head)
    is_stated = options.time_column or options.date_column or options.interval_columns
    return not (is_stated or has_parts or len(table.head) > 60) and len(dated_rows(table)) < min(
        12, len(table.head) / 3
    )


def _by_clock_hour(table: Table, options: LoadFormat) -> pd.DataFrame:
    actual = options.actual_column and options.replacing({"value_column": options.actual_column})
    forecast = options if options.value_column or not actual else None
    loads = (by_clock_hour(table, "load", own) if own else np.nan for own in (forecast, actual or None))
    return pd.DataFrame(dict(zip(LOADS, loads, strict=True)))


def _joined(batch: Rows, columns: list[int] | list[int | None]) -> NDArray[np.object_]:
    labels = np.full(batch.size, "", object)
    for texts, rows in (distinct(batch.columns[column]) for column in columns if column is not None):
        labels = np.where(labels == "", "", labels + ", ") + np.array(texts, object)[rows]
    return labels


def _kilo(
    header: Header, batch: Rows, columns: list[int], unit: int | None, options: LoadFormat, notes: Notes
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the sum of these columns in kW or kWh, NaN where one is blank, and which rows are energy."""
    total, units = np.full(batch.size, 0.0 if columns else np.nan), np.full(batch.size, "")
    above = measures.unit_in(header.stated(sorted(measures.UNIT_NAMES)) or "")
    titles = {measures.unit_in(cell) for row in header.above for cell in row} & measures.SCALES.keys()
    for column in columns:
        reader = NumberReader(header.table, options, header.cells(column), large=True)
        read = reader.read(batch.columns[column])
        unit = measures.unless_named(header, column, unit, measures.unit_in, notes)
        said = (
            measures.unit_in(header.names[column])
            or above
            or (titles.copy().pop() if len(titles) == 1 else None)
        )
        if options.unit and said and measures.SCALES.get(said) != measures.SCALES[options.unit]:
            notes.warn(f"The header says {said}, but system_load_format.unit, {options.unit}, won.")
        units = (
            np.full(batch.size, options.unit)
            if options.unit
            else measures.row_units(batch, unit, read, measures.unit_in, said)
        )
        scale = pd.Series(units).map(measures.SCALES).to_numpy(float)
        if (np.isnan(scale) & ~np.isnan(read.values)).any():
            raise DoubtError(
                f"{header.table.label} gives no unit for {header.shown([column])}. "
                + options.remedy("unit", "name its column load_kw or load_mw"),
                *(
                    [{"unit": "MW", "scale": 1000}]
                    if {"gw", "gwh"} & set(header.words[column])
                    else ({"unit": unit} for unit in ("MW", "kW", "MWh", "kWh"))
                ),
            )
        unreadable = (
            read.unreadable
            & (np.array(distinct(batch.columns[column])[0]) != header.names[column])[
                distinct(batch.columns[column])[1]
            ]
        )
        notes.count(
            "Loads that are no number, taken as gaps",
            unreadable.sum(),
            f"row {batch.first_row + unreadable.argmax()}",
        )
        total += read.values * scale * (options.scale or 1)
        notes.use(
            decimal=reader.mark, unit=said if unit is None and not read.units and not options.unit else None
        )
        notes.tally[f"unit {said}"] = 1
    if sum(key.startswith("unit ") for key in notes.tally) > 1 and not options.unit:
        notes.used.pop("unit", None)  # The columns differ in unit, so no one key can state it.
    if np.count_nonzero(total < 0) > np.count_nonzero(total > 0):
        raise DoubtError(
            f"{header.table.label} has negative loads. Set system_load_format.scale = -1.",
            {"scale": -(options.scale or 1)},
        )
    return total, np.char.endswith(units, "Wh")


def _timed(rows: pd.DataFrame, batch: Rows, clock: RowClock, notes: Notes) -> pd.DataFrame:
    """Return the rows that have a time, with their `start` in UTC minutes and their length in `minutes`."""
    has_value = rows[LOADS].notna().any(axis=1).to_numpy()
    group = rows.groupby(["series", "issued"]).ngroup().to_numpy().astype(np.int32)
    times = clock.read(batch, group == group[has_value.argmax()])
    for row, cells in stray_rows(batch, times, has_value, clock, notes):
        if is_new_header(cells):
            raise second_table(clock.header, batch, row, cells)
    clock.finish()
    order = np.flatnonzero(times.plausible)[np.argsort(group[times.plausible], kind="stable")]
    if not len(order):
        return rows[:0].assign(start=0, minutes=60)
    rows, group, minute, minutes = rows.iloc[order], group[order], times.minute[order], times.minutes[order]
    if not minutes.all():  # An end stamp's interval is the gap before it, so infer with time reversed.
        way = -1 if clock.marks == "end" else 1
        minutes = np.where(
            minutes > 0, minutes, infer_steps(way * group[::way], way * minute[::way]).minutes[::way]
        )
    if minutes.min() > 60:
        raise InputError(f"{clock.header.table.label} has loads over an hour apart. Export hourly load.")
    # Row numbers stand in for values here, so that two equal loads in the repeated hour both count.
    marks = np.where(rows[LOADS].fillna(0).any(axis=1), np.arange(len(rows)) + 1.0, np.nan)
    start = clock.to_utc(WallReadings(group, minute, marks), times.is_utc[order], minutes)
    return rows.assign(start=start, minutes=minutes).query(f"start != {DROPPED} and minutes <= 60")


def _hourly(
    rows: pd.DataFrame, name: str, zone: tzinfo, options: LoadFormat, notes: Notes
) -> "pd.Series[float]":
    """Return one load's mean kW by the start of each local hour, in UTC minutes."""
    kw = rows[name].mask(rows[f"{name}h"], rows[name] * 60 / rows["minutes"])
    # An actual load of 0 stands for one that is not yet in. A zone of a sum may well have none.
    void = (kw < 0) | ((kw == 0) & (name == LOADS[1])) if not options.sum_rows else kw < -np.inf
    notes.count(f"Loads below 0{', or actual loads of 0' * (name == LOADS[1])}, taken as gaps", void.sum())
    rows = rows.assign(kw=kw)[kw.notna() & ~void]
    if rows.empty:
        return pd.Series(dtype=float)
    key = ["series", "start"]
    rows = (
        rows[rows["issued"] == rows.groupby(key)["issued"].transform("max")] if rows["issued"].any() else rows
    )
    if options.sum_rows and (rows["series"] == "").all():  # Nothing tells the rows of one time apart.
        rows = rows.assign(series=rows.groupby("start").cumcount())
    rows = rows.drop_duplicates([*key, "kw"])
    if (clash := rows.duplicated(key, keep=False)).mean() > 0.4:
        message = (
            "The file has several loads for most times. Keep some rows with system_load_format.where, or "
            "add them up with system_load_format.sum_rows = true."
        )
        raise DoubtError(message, {"sum_rows": True})
    notes.count(
        "Loads that disagree with another of the same time, set aside",
        clash.sum(),
        _first(rows["start"][clash], zone),
    )
    rows = rows[~clash]
    totals = rows.groupby("start").agg(kw=("kw", "sum"), minutes=("minutes", "min"), parts=("kw", "size"))
    partial = totals["parts"] < rows["series"].nunique()
    notes.count(
        "Times that lack a part of the sum, taken as gaps", partial.sum(), _first(totals.index[partial], zone)
    )
    totals = totals[~partial]
    hour = totals.index - (totals.index + utc_offset(zone, int(totals.index[0]))) % 60
    sums = totals.assign(kw=totals["kw"] * totals["minutes"]).groupby(hour).sum()
    short = sums["minutes"] < 55
    notes.count(
        "Hours with only some of their intervals, whose mean was taken",
        short.sum(),
        _first(sums.index[short], zone),
    )
    return sums["kw"] / sums["minutes"]


def _first(minutes: "pd.Series[int] | pd.Index[int]", zone: tzinfo) -> str:
    return f"{moment(min(minutes), zone):%Y-%m-%d %H:%M}" if len(minutes) else ""


def _check_sum(header: Header, column: int, rows: pd.DataFrame, stated: LoadFormat, notes: Notes) -> None:
    """Refuse to add a total to its parts, and warn of a sum that the settings did not ask for."""
    name, labels = header.names[column], header.labels(column)
    totals = rows.groupby(rows["series"].str.partition(", ")[0])[LOADS].sum().sum(axis=1)
    choices = [{"where": (notes.used.get("where") or {}) | {name: [label]}} for label in labels[:12]]
    if (total := detect.sum_of_others(totals.to_dict())) is not None:
        notes.doubt(
            f"{total} was added to the other rows, though it equals their sum. If it is their total, leave "
            "it out with system_load_format.unless.",
            {},
            {"unless": {name: [total]}},
        )
    elif not stated.sum_rows:
        doubt = (
            f"The loads of {listing(labels)} were added up. Set system_load_format.sum_rows = true to "
            "confirm it, or keep some with system_load_format.where."
        )
        notes.doubt(doubt, {"sum_rows": True}, *choices)

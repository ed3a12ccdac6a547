"""Read a file of system load: the forecast and the actual load of each hour."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.detect import load as detect
from tasks.readers.detect.time_columns import find_time_columns
from tasks.readers.detect.unused import check_unused, each_label
from tasks.readers.members import only_table
from tasks.readers.meter.steps import infer_steps
from tasks.readers.notes import DoubtError, Notes, listing
from tasks.readers.options import Keys, LoadFormat
from tasks.readers.profile import by_clock_hour, dated_rows
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Table
from tasks.readers.tables.headers import Header, find_header
from tasks.readers.tables.shaping import filtered, row_filter
from tasks.readers.times.clock import DROPPED, WallReadings, check_clock, moment, utc_offset
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import row_times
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
        keys = dict.fromkeys(("interval_columns", "header", "stamp")) | {"minutes": notes.used["minutes"]}
        return _read(long, zone, options.replacing(keys | {"layout": "long"}), stated, notes)
    columns, issued = detect.load_columns(header, options, notes), detect.issue_column(header)
    values = [*columns[0], *columns[1]]
    times = find_time_columns(header.without([*values, issued]), options)
    if times.stamp is None and times.number is None:
        raise InputError(f"{table.label} has dates but no hours. Write them like 2023-07-14 15:00.")
    roles, is_actual = row_filter(table, LoadFormat(where=options.actual_rows))
    when = times.all if issued is None else [*times.all, issued]
    series = detect.series_columns(header, values, when)
    if keys := detect.row_keys(header, series, options, notes):
        notes.use(**keys)
        kept = filtered(table, LoadFormat(where=keys.get("where")), notes)
        return _read(kept, zone, options.replacing(keys), stated, notes)
    unit = measures.unit_column(header, measures.unit_in)
    check_unused(header, {*values, *when, *series, *roles, unit}, options, notes)
    rows = pd.DataFrame({"series": _joined(header, series), "issued": header.texts(issued)})
    units = set[str]()
    for name, own in zip(LOADS, columns, strict=True):
        rows[name], given = _kilo(header, own, options, notes)
        rows[f"{name}h"], units = np.char.endswith(given, "Wh"), units | set(given) - {""}
    if len(units) > 1:
        notes.used.pop("unit", None)  # The loads differ in unit, so no one key can state it.
    if roles:
        actual = is_actual(header.rows)
        rows[LOADS[1]], rows[LOADS[0]] = rows[LOADS[0]].where(actual), rows[LOADS[0]].mask(actual)
        rows["actual_kwh"] = rows["forecast_kwh"]
    if options.sum_rows and not series:
        rows["series"] = _parts_in_turn(pd.Series(_joined(header, when)))
    clock = RowClock(header, times, options, Hints(options.stamp, options.minutes), zone, notes)
    rows = _timed(rows, clock, notes)
    check_clock(table.label, stated, zone, notes)
    if issued is not None:
        issues, own_zone = (
            rows["issued"].unique().tolist(),
            UTC if "utc" in header.words[issued] else clock.zone,
        )
        seconds = issue_seconds(table.label, issues, own_zone, bool(clock.stamps.day_first))
        rows["issued"] = rows["issued"].map(dict(zip(issues, np.nan_to_num(seconds), strict=True)))
        notes.fact("issues", f"the latest by {header.shown([issued])}")
    notes.use(value_column=header.key(*columns[0]), actual_column=header.key(*columns[1]))
    loads = {name: _hourly(rows, name, zone or clock.zone or UTC, options, notes) for name in LOADS}
    hourly = pd.DataFrame(loads).sort_index()
    if hourly.dropna(how="all").empty:
        raise InputError(" ".join([f"{table.label} has no usable load.", *notes.warnings]))
    if series and options.sum_rows:
        _check_sum(header, series[0], rows, options, stated, notes)
    if hourly[LOADS[0]].isna().all() and not (stated.actual_column or stated.actual_rows):
        doubt = (
            "The file was read as actual load, with no forecast. If it is a forecast, name its column in "
            "system_load_format.value_column."
        )
        choices = [{key: header.key(*values)} for key in ("actual_column", "value_column")]
        notes.doubt(doubt, *([{"actual_rows": options.actual_rows}] if roles else choices))
    if issued is not None:
        known = rows.dropna(subset=LOADS[0])
        hours = hourly.index[hourly.index.searchsorted(known["start"], "right") - 1]
        hourly["issued"] = known["issued"].groupby(hours).max()
    hourly.index = pd.to_datetime(60 * hourly.index.to_numpy(np.int64), unit="s", utc=True).as_unit("us")
    return hourly.dropna(subset=LOADS, how="all")


def _is_by_clock_hour(table: Table, options: LoadFormat) -> bool:
    has_parts = any({"year", "month"} <= set(map(str.lower, row)) for row in table.head)
    is_stated = options.time_column or options.date_column or options.interval_columns
    is_undated = len(dated_rows(table)) < min(12, len(table.head) / 3)
    return is_undated and not (is_stated or has_parts or len(table.head) > 60)


def _by_clock_hour(table: Table, options: LoadFormat) -> pd.DataFrame:
    actual = options.actual_column and options.replacing({"value_column": options.actual_column})
    forecast = options if options.value_column or not actual else None
    loads = (by_clock_hour(table, "load", own) if own else np.nan for own in (forecast, actual or None))
    return pd.DataFrame(dict(zip(LOADS, loads, strict=True)))


def _joined(header: Header, columns: list[int]) -> NDArray[np.object_]:
    labels = header.texts(None)
    for column in columns:
        labels = np.where(labels == "", "", labels + ", ") + header.texts(column)
    return labels


def _parts_in_turn(stamps: "pd.Series[str]") -> "pd.Series[int]":
    """Number the rows of one time that nothing tells apart. Autumn's repeated hour has two sets of them."""
    place, count = stamps.groupby(stamps).cumcount(), stamps.map(stamps.value_counts())
    parts, are_adjacent = int(count.mode().max()), (stamps == stamps.shift()).mean() > 0.3
    return place.where(count != 2 * parts, place % parts if are_adjacent else place // 2)


def _kilo(
    header: Header, columns: list[int], options: LoadFormat, notes: Notes
) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    """Return the sum of these columns in kW or kWh, NaN where one is blank, and each row's unit as given."""
    total, units = np.full(header.rows.size, 0.0 if columns else np.nan), np.full(header.rows.size, "")
    for column in columns:
        before, (read, units) = units, measures.amounts(header, column, options, measures.unit_in, notes)
        scale = pd.Series(units).map(measures.SCALES).to_numpy(float)
        if (np.isnan(scale) & ~np.isnan(read.values)).any():
            is_giga = {"gw", "gwh"} & set(header.words[column])
            choices: list[Keys] = [{"unit": unit} for unit in ("MW", "kW", "MWh", "kWh")]
            raise DoubtError(
                f"{header.table.label} gives no unit for {header.shown([column])}. "
                + options.remedy("unit", "name its column load_kw or load_mw"),
                *([{"unit": "MW", "scale": 1000}] if is_giga else choices),
            )
        if ((before != "") & (before != units)).any():
            raise InputError(f"{header.table.label}: {header.shown(columns)} differ in unit. Name only one.")
        unreadable = read.unreadable & (header.texts(column) != header.names[column])
        first = f"row {header.rows.first_row + unreadable.argmax()}"
        notes.count("Loads that are no number, taken as gaps", unreadable.sum(), first)
        total += read.values * scale
    if np.count_nonzero(total < 0) > np.count_nonzero(total > 0):
        message = f"{header.table.label} has negative loads. Set system_load_format.scale = -1."
        raise DoubtError(message, {"scale": -(options.scale or 1)})
    return total, units


def _timed(rows: pd.DataFrame, clock: RowClock, notes: Notes) -> pd.DataFrame:
    """Return the rows that have a time, with their `start` in UTC minutes and their length in `minutes`."""
    has_value = rows[LOADS].notna().any(axis=1).to_numpy()
    group = rows.groupby(["series", "issued"]).ngroup().to_numpy().astype(np.int32)
    times = row_times(clock, clock.header.rows, has_value, group == group[has_value.argmax()], notes)
    clock.finish()
    order = np.flatnonzero(times.plausible)[np.argsort(group[times.plausible], kind="stable")]
    if not len(order):
        return rows[:0].assign(start=0, minutes=60)
    rows, group, minute, minutes = rows.iloc[order], group[order], times.minute[order], times.minutes[order]
    if not minutes.all():
        minutes = np.where(minutes > 0, minutes, infer_steps(group, minute, clock.marks == "end").minutes)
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

    def count(warning: str, minutes: "pd.Series[int] | pd.Index[int]") -> None:
        notes.count(warning, len(minutes), f"{moment(min(minutes, default=0), zone):%Y-%m-%d %H:%M}")

    if rows["issued"].any():
        rows = rows[rows["issued"] == rows.groupby(key)["issued"].transform("max")]
    rows = rows.drop_duplicates([*key, "kw"])
    if (clash := rows.duplicated(key, keep=False)).mean() > 0.4:
        message = f"The file has several loads for most times. {detect.KEEP_OR_ADD}"
        raise DoubtError(message, {"sum_rows": True})
    count("Loads that disagree with another of the same time, set aside", rows["start"][clash])
    rows = rows[~clash]
    totals = rows.groupby("start").agg(kw=("kw", "sum"), minutes=("minutes", "min"), parts=("kw", "size"))
    partial = totals["parts"] < rows["series"].nunique()
    count("Times that lack a part of the sum, taken as gaps", totals.index[partial])
    totals = totals[~partial]
    hour = totals.index - (totals.index + utc_offset(zone, int(rows["start"].min()))) % 60
    sums = totals.assign(kw=totals["kw"] * totals["minutes"]).groupby(hour).sum()
    count("Hours with only some of their intervals, whose mean was taken", sums.index[sums["minutes"] < 55])
    return sums["kw"] / sums["minutes"]


def _check_sum(
    header: Header, column: int, rows: pd.DataFrame, options: LoadFormat, stated: LoadFormat, notes: Notes
) -> None:
    """Warn of a total that is added to its parts, and of a sum that the settings did not ask for."""
    name, labels = header.names[column], header.labels(column)
    totals = rows.groupby(rows["series"].str.partition(", ")[0])[LOADS].sum().sum(axis=1)
    if (total := detect.sum_of_others(totals.to_dict())) is not None:
        doubt = (
            f"{total} was added to the other rows, though it equals their sum. If it is their total, leave "
            "it out with system_load_format.unless."
        )
        notes.doubt(doubt, {}, {"unless": {name: [total]}})
    elif not stated.sum_rows:
        doubt = f"The loads of {listing(labels)} were added up. {detect.KEEP_OR_ADD}"
        notes.doubt(doubt, {"sum_rows": True}, *each_label(name, labels[:12], options))

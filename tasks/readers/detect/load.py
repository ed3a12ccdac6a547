"""Propose the mapping of a table of system load: its forecast, its actual load, and which rows to read."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from tasks.readers.notes import DoubtError, Notes, OtherContentError, listing, quoted
from tasks.readers.options import Keys, LoadFormat
from tasks.readers.tables.cells import distinct
from tasks.readers.tables.headers import Header, is_time_name, is_unnamed
from tasks.readers.tables.measures import SCALES, unit_in
from tasks.readers.tables.numbers import NumberReader

Name = TypeVar("Name")

_FORECAST = re.compile(r"forecast|fcst|predict|day ?ahead|expected|prognos|prevision|\bdam?\b")
_ACTUAL = re.compile(r"actual|observed|metered|measured|reali[sz]ed|real ?time|\b(rt|ist)\b")
_LOAD = re.compile(r"load|demand|system|consumption|\blast\b")
_NOT_LOAD = re.compile(
    r"generation|interchange|wind|solar|price|lmp|rrp|cost|temp|bulb|dew|error|percent|reserve|capacity"
    r"|\b(pt)?id\b|flag|multipl|^(year|month|minute|min|weekday)$"
)
_ISSUED = re.compile(r"publish|evaluated|issue|created|generated|posted|\brun (time|date)")
_ZONE = re.compile(r"zone|area|region|\b(pt)?id\b|location|node|model|name")
_WHOLE = re.compile(r"(?i)(system|grand)? ?total|system|rto(_combined)?|ca iso-tac|all|ercot|nyiso|spp")


def _phrase(header: Header, column: int) -> str:
    return " ".join(header.words[column])


def issue_column(header: Header) -> int | None:
    found = [c for c in range(len(header.names)) if _ISSUED.search(_phrase(header, c))]
    found = [c for c in found if any(len(cell) > 7 for cell in header.cells(c))]
    return min(found, key=lambda c: "utc" not in header.words[c], default=None)


def load_columns(header: Header, options: LoadFormat, notes: Notes) -> tuple[list[int], list[int]]:
    """Return the columns that add up to the forecast, and those that add up to the actual load."""
    forecast, actual = header.all_named(options, "value_column"), header.all_named(options, "actual_column")
    stated = [
        *forecast,
        *actual,
        *header.all_named(options, "time_column"),
        *header.all_named(options, "date_column"),
    ]
    free = [c for c, name in enumerate(header.names) if c not in stated and not is_unnamed(name)]
    free = [c for c in free if header.holds_numbers(c) and not _NOT_LOAD.search(_phrase(header, c))]
    loads = [c for c in free if _LOAD.search(_phrase(header, c)) or unit_in(header.names[c]) in SCALES]
    free = [
        c
        for c in free
        if c in loads or _FORECAST.search(_phrase(header, c)) or not is_time_name(header.names[c])
    ]
    forecasts = [
        c
        for c in free
        if _FORECAST.search(_phrase(header, c))
        and (c in loads or not is_time_name(header.names[c].lower().replace("day", "")))
    ]
    actuals = [c for c in free if _ACTUAL.search(_phrase(header, c)) and c not in forecasts]
    plain = [
        c
        for c in free
        if c not in forecasts + actuals
        and header.cells(c)
        and (c in loads or not is_time_name(header.names[c]))
    ]
    if forecasts and not actuals and not (forecast or actual):
        actuals, plain = [c for c in plain if c in loads], []
    if not forecast and not (actual and not forecasts):
        candidates = forecasts or [c for c in plain if c in loads or not actuals]
        forecast = _choose(header, candidates, "value_column", options, notes)
    if options.actual_column is None and not options.actual_rows:
        actual = _choose(header, actuals, "actual_column", options, notes)
    if not forecast and not actual:
        raise OtherContentError(
            f"{header.table.label}: no column among {header.shown()} holds the load. "
            + options.remedy("value_column", 'name it "forecast_mw"')
        )
    return forecast, actual


def _choose(header: Header, columns: list[int], key: str, options: LoadFormat, notes: Notes) -> list[int]:
    """Choose among columns that may be the same load: the one that sums the others, or is named for it."""
    if len(columns) < 2:
        return columns
    reader, batch = (
        NumberReader(header.table, options, [c for own in columns for c in header.cells(own)], large=True),
        header.rows(columns),
    )
    means = {c: float(np.nansum(reader.read(batch.columns[c]).values)) for c in columns}
    if (total := sum_of_others(means)) is not None:
        return [total]
    named = [c for c in columns if "load" in header.words[c]]
    named = named or [c for c in columns if _LOAD.search(_phrase(header, c)) or unit_in(header.names[c])]
    named = named if len(named) == 1 else []
    choices = [
        {key: header.key(*own)} for own in [*([c] for c in dict.fromkeys(named + columns[:10])), columns]
    ]
    remedy = f"Set system_load_format.{key} to the one to read, or to a list of those that add up."
    if named or key == "actual_column":
        taken = f"{header.shown(named)} was" if named else "None was"
        notes.doubt(
            f"{taken} read, of the loads {header.shown(columns)}. {remedy}",
            *[{key: []}] * (not named),
            *choices,
        )
        return named
    raise DoubtError(f"{header.table.label} has several loads: {header.shown(columns)}. {remedy}", *choices)


def sum_of_others(totals: Mapping[Name, float]) -> Name | None:
    """Return which of three or more totals is the sum of the others, within a percent, or None."""
    largest = max(totals, key=totals.__getitem__)
    rest = sum(totals.values()) - totals[largest]
    return (
        largest if sum(map(bool, totals.values())) > 2 and abs(totals[largest] - rest) < 0.01 * rest else None
    )


def series_columns(header: Header, taken: list[int], times: list[int]) -> list[int]:
    """Return the columns of labels that tell apart the rows of one time."""
    free = [
        c for c in range(len(header.names)) if c not in (*taken, *times) and not is_unnamed(header.names[c])
    ]
    free = [c for c in free if not header.holds_numbers(c) or _ZONE.search(_phrase(header, c))]
    batch = header.rows([*free, *times])
    codes = pd.DataFrame({column: distinct(batch.columns[column])[1] for column in {*free, *times}})
    found, most = list[int](), len(codes.drop_duplicates(times))
    for column in sorted(free, key=lambda c: -codes[c].nunique()):
        if (count := len(codes.drop_duplicates([*times, *found, column]))) > 1.2 * most + 1:
            found, most = [*found, column], count
    return found


def row_keys(header: Header, series: list[int], options: LoadFormat, notes: Notes) -> Keys:
    """Return the keys that settle which of several series to read, or {} if none is wanted."""
    stated = {name.casefold() for name in options.actual_rows or ()}
    for column in (c for c in series if header.names[c].casefold() not in stated):
        name, labels = header.names[column], header.labels(column)
        actual = [label for label in labels if _ACTUAL.search(label.lower())]
        if actual and not options.actual_rows and not options.actual_column:
            return {"actual_rows": {name: actual}}
        if options.sum_rows:
            continue
        whole = [label for label in labels if _WHOLE.fullmatch(label)][:1]
        where = {key: own for key, own in (options.where or {}).items() if key.casefold() != name.casefold()}
        choices: list[Keys] = [{"where": where | {name: [own]}} for own in dict.fromkeys(whole + labels[:12])]
        remedy = (
            "Keep one with system_load_format.where, or add them up with system_load_format.sum_rows = true."
        )
        if not whole:
            message = f"{header.table.label} has a load for each {quoted(name)}: {listing(labels)}. {remedy}"
            raise DoubtError(message, *choices, {"sum_rows": True})
        notes.doubt(
            f"Of the loads by {quoted(name)}, only {quoted(whole[0])} was read. Set "
            "system_load_format.where.",
            *choices,
        )
        return choices[0]
    return _one_kind_of_forecast(header, series, options)


def _one_kind_of_forecast(header: Header, series: list[int], options: LoadFormat) -> Keys:
    """Refuse a column of `actual_rows` whose other rows are several forecasts."""
    for name, actual in (options.actual_rows or {}).items():
        for column in (c for c in series if header.names[c].casefold() == name.casefold()):
            others = [own for own in header.labels(column) if own.casefold() not in map(str.casefold, actual)]
            if len(others) > 1:
                raise DoubtError(
                    f"{header.table.label} has a forecast for each {quoted(name)}: {listing(others)}. Keep "
                    "one with system_load_format.where.",
                    *({"where": (options.where or {}) | {name: [own, *actual]}} for own in others),
                )
    return {}

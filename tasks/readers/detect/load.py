"""Propose the mapping of a table of system load: its forecast, its actual load, and which rows to read."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from tasks.readers.detect.day_columns import DayColumns, find_day_columns, stated_day_columns
from tasks.readers.detect.unused import each_label
from tasks.readers.notes import DoubtError, Notes, OtherContentError, listing, quoted
from tasks.readers.options import Keys, LoadFormat
from tasks.readers.tables.cells import Table, distinct, memory_table
from tasks.readers.tables.headers import Header, is_dated, is_time_name, is_unnamed, vocabulary
from tasks.readers.tables.measures import SCALES, unit_in
from tasks.readers.tables.numbers import NumberReader

Name = TypeVar("Name")

KEEP_OR_ADD = (
    "Keep one with system_load_format.where, or add them up with system_load_format.sum_rows = true."
)

_FORECAST = re.compile(r"forecast|fcst|predicted|prediction|day ?ahead|prognos|prevision|\bmtlf\b")
_ACTUAL = re.compile(r"actual|observed|metered|measured|reali[sz]ed|real ?time|\b(rt|ist)\b")
_LOAD = re.compile(r"load|demand|system|consumption|\blast$")
# A column with one of these words is no load. With one of the next, it is a load only if it says so.
_NEVER = re.compile(
    r"\b(price|lmp|rrp|cost|error|deviation|difference|percent|reduction|factor|(pt)?id|code|flag|mult\w*)\b"
    r"|^(year|month|minute|min|weekday)$"
)
_OTHER = re.compile(
    r"\b(generation|interchange|wind|solar|pv|temp(erature)?|bulb|dew|humidity|reserve|capacity|[fc])\b"
)
_OF_THE_LOAD = vocabulary("kw mw kwh mwh total hourly")
_PLAIN_NAMES = (["load", "kw"], ["load", "mw"])
_ISSUED = re.compile(r"publish|evaluated|issue|created|generated|posted|\brun (time|date)")
_ZONE = re.compile(r"zone|area|region|\b(pt)?id\b|location|node|model|name")
_WHOLE = re.compile(
    r"(?i)(system|grand)? ?total|system|(pjm )?rto(_combined)?|ca iso-tac|all|ercot|nyiso|spp"
)


def issue_column(header: Header) -> int | None:
    found = [c for c in header.matching(_ISSUED) if any(map(is_dated, header.cells(c)[:5]))]
    return min(found, key=lambda c: "utc" not in header.words[c], default=None)


def _candidates(header: Header, taken: list[int]) -> tuple[list[int], list[int], list[int], list[int]]:
    """Return the columns of numbers named as forecasts, as actual loads, as loads, and as nothing known."""
    found: tuple[list[int], list[int], list[int], list[int]] = [], [], [], []
    for column, (name, phrase) in enumerate(zip(header.names, header.phrases, strict=True)):
        if column in taken or is_unnamed(name) or _NEVER.search(phrase) or not header.holds_numbers(column):
            continue
        is_load = bool(_LOAD.search(phrase)) or (unit_in(name) in SCALES and not _OTHER.search(phrase))
        if not is_load and (_OTHER.search(phrase) or is_time_name(_FORECAST.sub("", phrase))):
            continue
        role = 0 if _FORECAST.search(phrase) else 1 if _ACTUAL.search(phrase) else 2 if is_load else 3
        if role < 2 or header.cells(column):
            found[role].append(column)
    return found


def load_columns(header: Header, options: LoadFormat, notes: Notes) -> tuple[list[int], list[int]]:
    """Return the columns that add up to the forecast, and those that add up to the actual load."""
    forecast, actual = header.all_named(options, "value_column"), header.all_named(options, "actual_column")
    times = header.all_named(options, "time_column") + header.all_named(options, "date_column")
    forecasts, actuals, loads, others = _candidates(header, forecast + actual + times)
    if not forecast and not actual and forecasts and loads and not actuals:
        rest = set(_FORECAST.sub("", header.phrases[forecasts[0]]).split())
        if rest <= _OF_THE_LOAD or _LOAD.search(" ".join(rest)):
            actuals = loads
        else:  # It may be a forecast of something else.
            forecasts = loads + forecasts
        if actuals and any(header.words[c] in _PLAIN_NAMES for c in loads):
            doubt = f"{header.shown(loads)} was taken for actual load, since {header.shown(forecasts)} is"
            choices = header.choices("value_column", forecasts[:1] + loads)
            notes.doubt(f"{doubt} beside it. Set system_load_format.value_column.", *choices)
    if not forecast and (forecasts or not actual):
        found = forecasts or loads + others * (not actuals)
        forecast = _choose(header, found, "value_column", options, notes)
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
    reader = NumberReader(
        header.table, options, [c for own in columns for c in header.cells(own)], large=True
    )
    means = {c: float(np.nansum(reader.read(header.rows.columns[c]).values)) for c in columns}
    if (total := sum_of_others(means)) is not None:
        return [total]
    named = [c for c in columns if header.words[c] in _PLAIN_NAMES]
    named = named or [c for c in columns if "load" in header.words[c]]
    named = named or [c for c in columns if _LOAD.search(header.phrases[c]) or unit_in(header.names[c])]
    named = named if len(named) == 1 else []
    choices = [*header.choices(key, dict.fromkeys(named + columns[:10])), {key: header.key(*columns)}]
    remedy = f"Set system_load_format.{key} to the one to read, or to a list of those that add up."
    if named or key == "actual_column":
        taken = f"{header.shown(named)} was" if named else "None was"
        doubt = f"{taken} read, of the loads {header.shown(columns)}. {remedy}"
        notes.doubt(doubt, *[{key: []}] * (not named), *choices)
        return named
    raise DoubtError(f"{header.table.label} has several loads: {header.shown(columns)}. {remedy}", *choices)


def sum_of_others(totals: Mapping[Name, float]) -> Name | None:
    """Return which of three or more totals is the sum of the others, within a percent, or None."""
    largest = max(totals, key=totals.__getitem__)
    rest = sum(totals.values()) - totals[largest]
    is_sum = sum(map(bool, totals.values())) > 2 and abs(totals[largest] - rest) < 0.01 * rest
    return largest if is_sum else None


def series_columns(header: Header, taken: list[int], times: list[int]) -> list[int]:
    """Return the columns of labels that tell apart the rows of one time."""
    free = [c for c, name in enumerate(header.names) if c not in (*taken, *times) and not is_unnamed(name)]
    free = [c for c in free if not header.holds_numbers(c) or c in header.matching(_ZONE)]
    codes = pd.DataFrame({column: distinct(header.rows.columns[column])[1] for column in {*free, *times}})
    found, most = list[int](), len(codes.drop_duplicates(times))
    for column in sorted(free, key=lambda c: -codes[c].nunique()):
        if (count := len(codes.drop_duplicates([*times, *found, column]))) > 1.2 * most + 1:
            found, most = [*found, column], count
    return found


def row_keys(header: Header, series: list[int], options: LoadFormat, notes: Notes) -> Keys:
    """Return the keys that settle which of several series to read, or {} if none is wanted."""
    stated = {name.casefold() for name in options.actual_rows or ()}
    for column in () if stated or options.actual_column else range(len(header.names)):
        if re.fullmatch("(?i)[af]|actual|forecast", next(iter(header.cells(column)), "")):
            roles = {label: label.lower()[:1] for label in header.labels(column)}
            if sorted(roles.values()) == ["a", "f"]:
                return {"actual_rows": {header.names[column]: [min(roles, key=roles.__getitem__)]}}
    for column in (c for c in series if header.names[c].casefold() not in stated):
        name, labels = header.names[column], header.labels(column)
        actual = [label for label in labels if _ACTUAL.search(label.lower())]
        if actual and not options.actual_rows and not options.actual_column:
            return {"actual_rows": {name: actual}}
        if options.sum_rows:
            continue
        whole = [label for label in labels if _WHOLE.fullmatch(label)][:1]
        choices = each_label(name, whole + labels[:12], options)
        if not whole:
            message = f"{header.table.label} has a load for each {quoted(name)}: {listing(labels)}."
            raise DoubtError(f"{message} {KEEP_OR_ADD}", *choices, {"sum_rows": True})
        doubt = f"Of the loads by {quoted(name)}, only {quoted(whole[0])} was read."
        notes.doubt(f"{doubt} Set system_load_format.where.", *choices)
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


def by_interval(header: Header, options: LoadFormat, notes: Notes) -> Table | None:
    """Return a table with a row a day as one with a row an interval, or None for any other table."""
    if options.interval_columns:
        day: DayColumns | None = stated_day_columns(header, options)
    else:
        free = [] if options.layout == "long" else [*range(len(header.names))]
        day = find_day_columns(header, free, options.stamp)
    if day is None or day.marks not in ("number", "slot"):
        return None
    notes.use(interval_columns=header.key(day.columns[0], day.columns[-1]), minutes=day.minutes)
    labels = header.matching(_ZONE) + [c for c, name in enumerate(header.names) if is_time_name(name)]
    kept = [c for c in range(len(header.names)) if c in labels or not header.holds_numbers(c)]
    kept = [c for c in kept if c not in day.columns]
    unit, batch = unit_in(header.names[day.columns[0]]), header.rows
    rows = [*header.above, [*(header.names[c] for c in kept), "period", f"load ({unit})" if unit else "load"]]
    for row in range(batch.size):
        same = [batch.text(column, row) for column in kept]
        rows += [[*same, str(n), batch.text(c, row)] for n, c in enumerate(day.columns, 1) if any(same)]
    return memory_table(header.table, rows)

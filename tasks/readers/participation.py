"""Read a participation file: whether each home took part in an event, opted out or was offline."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from tasks.readers.detect.events import EVENT_IDS
from tasks.readers.detect.time_columns import TimeColumns
from tasks.readers.detect.unused import check_unused
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes, OtherContentError, quoted
from tasks.readers.options import ParticipationFormat
from tasks.readers.tables.cells import Table, words
from tasks.readers.tables.headers import Header, find_header, header_at
from tasks.readers.times.clock import DAY_MINUTES, plain_utc
from tasks.readers.times.row_clock import Hints, RowClock
from tasks.readers.times.stray_rows import stray_rows
from tasks.store.filesystem import InputFile

_STATUSES = {
    "took_part": r"took part|participat(ed|ing)|full|complete(d)?|opted in",
    "opted_out": r"opt(ed)? ?out|overrid(d?en|e)|overrode|partial",
    "offline": r"off ?line|unreachable|not reached|disconnected",
    "unknown": r"unknown|",
}


def read_participation(
    file: InputFile, zone: tzinfo, options: ParticipationFormat, notes: Notes
) -> pd.DataFrame:
    """Return premise_id, the event's local date, status, and opted_out_at (UTC, or NaT)."""
    return only_table(file, lambda table, own: _read(table, zone, own, notes), notes, options)


def _column(header: Header, options: ParticipationFormat, key: str, pattern: str) -> int | None:
    if getattr(options, key):
        return header.named(options, key)
    found = header.matching(pattern)
    found = [c for c in found if header.phrases[c] in ("date", "event date")] or found
    if len(found) > 1:
        message = f"{header.table.label} has {header.shown(found)}. Choose one with {options.section}.{key}."
        raise DoubtError(message, *header.choices(key, found))
    return next(iter(found), None)


def _read(table: Table, zone: tzinfo, options: ParticipationFormat, notes: Notes) -> pd.DataFrame:
    is_empty = sum(map(any, table.head)) == 1
    header = header_at(table, 0, _no_unit) if is_empty else find_header(table, options, _no_unit)
    premise = header.id_of(options, "id_column", EVENT_IDS)
    left = _column(header, options, "time_column", r"(opt|overr).*\b(at|time|utc|local)")
    status = _column(header, options, "value_column", "status|participation|outcome")
    date = _column(header.without([left]), options, "date_column", r"\b(date|day|start)\b")
    if premise is None or status is None or date is None:
        raise OtherContentError(
            f"{table.label} has the columns {header.shown()}. Give it premise_id, date and status, or set "
            "id_column, date_column and value_column in participation_format."
        )
    check_unused(header, [premise, status, date, left], options, notes)
    labels = header.texts(status)

    def moments(column: int | None, said: Notes) -> "pd.Series[pd.Timestamp]":
        """Return a column's times. A date with no time of day is the local day, whatever the file's clock."""
        if column is None or not (filled := header.labels(column)):
            return pd.Series(pd.NaT, range(len(labels)), "datetime64[us, UTC]")
        bare = column != date and not re.search(r"\d[-/.]\w+[-/.]\d|\d{4}", filled[0])
        columns = TimeColumns(date=(date,) * bare, stamp=column)
        clock = RowClock(header, columns, options, Hints(instants=True), zone, notes)
        times = clock.read(header.rows, np.zeros(len(labels), bool))
        list(stray_rows(header.rows, times, (header.texts(column) != "") & (labels != ""), clock, said))
        is_day = column == date and ("date" in header.words[date] or ":" not in filled[0])
        own = zone if is_day and not (times.minute % DAY_MINUTES).any() else clock.zone or zone
        minute = np.where(times.is_utc, times.minute, plain_utc(times.minute, own))
        notes.use(day_first=clock.stamps.day_first)
        return pd.Series(pd.to_datetime(np.where(times.plausible, 60.0 * minute, np.nan), unit="s", utc=True))

    dates, ids = moments(date, notes), header.ids(premise)
    dated = dates.notna().to_numpy()
    header.require(premise, dated & (ids == ""), "an id")
    meanings = {label: _meaning(label, header, status, options) for label in dict.fromkeys(labels[dated])}
    roles = {"id": premise, "date": date, "value": status, "time": left}
    notes.use(**{f"{role}_column": header.key(column) for role, column in roles.items()})
    fields = {"premise_id": ids, "date": dates.dt.tz_convert(zone).dt.date}
    fields |= {"status": pd.Series(labels).map(meanings), "opted_out_at": moments(left, Notes())}
    return pd.DataFrame(fields)[dated]


def _no_unit(_cell: str) -> bool:
    return False


def _meaning(label: str, header: Header, column: int, options: ParticipationFormat) -> str:
    found: list[str] = [meaning for own, meaning in options.statuses.items() if words(own) == words(label)]
    found += [meaning for meaning, own in _STATUSES.items() if re.fullmatch(own, " ".join(words(label)))]
    if found:
        return found[0]
    raise DoubtError(
        f"{header.table.label}: what does {quoted(label)} in {header.shown([column])} mean? Say so in "
        "participation_format.statuses.",
        *({"statuses": options.statuses | {label: meaning}} for meaning in _STATUSES),
    )

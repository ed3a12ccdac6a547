"""Read a participation file: whether each home took part in an event, opted out or was offline."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.readers.detect.events import EVENT_IDS
from tasks.readers.detect.time_columns import TimeColumns
from tasks.readers.detect.unused import check_unused
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes, OtherContentError, quoted
from tasks.readers.options import ParticipationFormat
from tasks.readers.tables.cells import Table, distinct, identifier, words
from tasks.readers.tables.headers import Header, find_header, header_at
from tasks.readers.times.clock import plain_utc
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
    found = [c for c, parts in enumerate(header.words) if re.search(pattern, " ".join(parts))]
    found = [c for c in found if header.words[c] in (["date"], ["event", "date"])] or found
    if len(found) > 1:
        message = (
            f"{header.table.label} has {header.shown(found)}. Choose one with participation_format.{key}."
        )
        raise DoubtError(message, *({key: header.names[column]} for column in found))
    return next(iter(found), None)


def _read(table: Table, zone: tzinfo, options: ParticipationFormat, notes: Notes) -> pd.DataFrame:
    is_empty = sum(map(any, table.head)) == 1
    header = (
        header_at(table, 0, lambda _: False) if is_empty else find_header(table, options, lambda _: False)
    )
    premise = header.named(options, "id_column") if options.id_column else header.id_column(EVENT_IDS)
    left = _column(header, options, "time_column", r"(opt|overr).*\b(at|time)")
    status = _column(header, options, "value_column", "status|participation|outcome")
    date = _column(header.without([left]), options, "date_column", r"\b(date|day|start)\b")
    if premise is None or status is None or date is None:
        remedy = options.remedy(
            "id_column, date_column and value_column", "give it premise_id, date and status"
        )
        raise OtherContentError(f"{table.label} has the columns {header.shown()}. {remedy}")
    check_unused(header, [premise, status, date, left], options, notes)
    batch = header.rows([premise, status, date, left])
    (ids, home), (labels, label) = distinct(batch.columns[premise]), distinct(batch.columns[status])
    frame = pd.DataFrame(
        {"premise_id": np.array([identifier(own, table.label) for own in ids], object)[home]}
    )
    dated = None
    for name, column in (("date", date), ("opted_out_at", left)):
        frame[name] = pd.Series(pd.NaT, frame.index, "datetime64[us, UTC]")
        if column is not None and (filled := header.labels(column)):
            bare = name != "date" and not re.search(r"\d[-/.]\w+[-/.]\d|\d{4}", filled[0])
            columns = TimeColumns(date=(date,) * bare, stamp=column)
            clock = RowClock(header, columns, options, Hints(instants=True), zone, notes)
            times = clock.read(batch, np.zeros(batch.size, bool))
            wanted = np.array(
                [bool(batch.text(column, row) and batch.text(status, row)) for row in range(batch.size)]
            )
            list(stray_rows(batch, times, wanted, clock, notes if dated is None else Notes()))
            minute = np.where(times.is_utc, times.minute, plain_utc(times.minute, clock.zone or zone))
            frame[name] = pd.to_datetime(np.where(times.plausible, 60.0 * minute, np.nan), unit="s", utc=True)
            notes.use(day_first=clock.stamps.day_first)
            dated = times.plausible if dated is None else dated
    stated: dict[str, str] = {" ".join(words(own)): meaning for own, meaning in options.statuses.items()}
    meanings = []
    for number, own in enumerate(labels):
        phrase = " ".join(words(own))
        meanings.append(
            stated.get(phrase)
            or next((k for k, pattern in _STATUSES.items() if re.fullmatch(pattern, phrase)), None)
        )
        if meanings[-1] is None and dated is not None and (label[dated] == number).any():
            raise DoubtError(
                f"{table.label}: what does {quoted(own)} in {header.shown([status])} mean? Say so in "
                "participation_format.statuses.",
                *({"statuses": options.statuses | {own: meaning}} for meaning in _STATUSES),
            )
    if dated is not None and (nameless := dated & (frame["premise_id"] == "").to_numpy()).any():
        raise InputError(f"{header.cell(batch, int(nameless.argmax()), premise)} must be an id. Correct it.")
    notes.use(
        id_column=header.key(premise),
        date_column=header.key(date),
        value_column=header.key(status),
        time_column=header.key(left),
    )
    notes.fact("format", table.form)
    frame = frame.assign(
        date=frame["date"].dt.tz_convert(zone).dt.date, status=np.array(meanings, object)[label]
    )
    return frame.loc[frame["date"].notna(), ["premise_id", "date", "status", "opted_out_at"]]

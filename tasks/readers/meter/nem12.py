"""NEM12, the Australian market's interval format. nemreader parses its records, one day at a time."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.meter.spool import Convention, Spool
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import MeterFormat
from tasks.readers.tables.cells import Table, plain
from tasks.readers.tables.formats import text_rows
from tasks.readers.tables.measures import SCALES, unit_in
from tasks.readers.tables.numbers import is_number
from tasks.readers.tables.unpacking import Member

# Market time is UTC+10 in every state and season.
_MARKET_EPOCH = datetime(1970, 1, 1, 10)


@dataclass(frozen=True)
class _Stream:
    """The channel that a 200 record declares for the days after it. `unit` is None if it is not read."""

    premise: int
    stream: int
    minutes: int
    unit: str | None


def is_nem(table: Table) -> bool:
    for row in [row for row in table.head[:10] if any(row)]:
        if row[0] == "100" and "".join(row[1:2]).upper() in ("NEM12", "NEM13"):
            return True
    return [row[:1] for row in table.head[:2]] == [["200"], ["300"]]


def read_nem12(source: Member, table: Table, options: MeterFormat, spool: Spool, notes: Notes) -> None:
    """Add the import (E) and export (B) channels; a site's channels of one direction add up."""
    stream, day, ended = None, None, False
    for number, row in enumerate(text_rows(source, table, options, notes), 1):
        record = _record(row)
        try:
            if record in ("200", "300", "900") and stream and day:
                _add(stream, *day, spool)
                day = None
            if record == "250" or (record == "100" and row[1].upper() == "NEM13"):
                raise OtherContentError(
                    f"{table.label} is NEM13, whose readings are monthly or quarterly totals. Ask for NEM12."
                )
            if record not in ("200", "300") and sum(map(is_number, row)) >= 24:
                raise ValueError("a row of readings must start with 300")
            if record == "200":
                stream = _stream(row, spool, notes)
            elif record == "300" and stream is None:
                raise ValueError("no 200 record comes before it")
            elif record == "300" and stream and stream.unit:
                day = _day(row, stream, table.separator)
            elif record == "400" and day:
                day[2][int(row[1]) - 1 : int(row[2])] = row[3].upper()[:1]
        except (ValueError, IndexError, TypeError) as error:
            reason = f" ({error})" if type(error) is ValueError else ""
            raise InputError(
                f"{table.label}, row {number} is not a valid NEM12 record{reason}. "
                "Use the file as it was sent, or ask for it again."
            ) from error
        ended = record == "900" or (ended and record not in ("200", "300"))
    if stream and day:
        _add(stream, *day, spool)
    if not ended:
        notes.warn("The file has no closing 900 record, so it may have been cut short.")
    notes.fact("format", "NEM12")
    notes.fact("zone", "market time, UTC+10:00")


def _record(row: list[str]) -> str:
    return plain(row[0]).removesuffix(".0") if row else ""


def _stream(row: list[str], spool: Spool, notes: Notes) -> _Stream:
    from nemreader.nem_reader import parse_200_row  # The package imports SQLite tools, which take a while.

    details = parse_200_row(row[:9])
    minutes, suffix, unit = details.interval_length, details.nmi_suffix.upper(), unit_in(details.uom)
    if not details.nmi or not 1 < minutes <= 60 or 1440 % minutes:
        raise ValueError("it needs an NMI and an interval that divides the day")
    premise = spool.premise(details.nmi)
    if not suffix.startswith(("E", "B")) or unit not in SCALES:
        notes.warn(f"Channel {suffix} ({details.uom}) is not energy imported or exported, and was set aside.")
        return _Stream(premise, 0, minutes, None)
    notes.fact("unit", unit)
    return _Stream(premise, 2 * spool.register(premise, suffix[1:]) + suffix.startswith("B"), minutes, unit)


def _day(
    row: list[str], stream: _Stream, separator: str
) -> tuple[int, NDArray[np.float64], NDArray[np.str_]]:
    """Return the start of a 300 record's day in UTC minutes since 1970, its values and their flags."""
    from nemreader.nem_reader import parse_300_row

    count = 1440 // stream.minutes
    cells = [plain(cell) if separator == "," else cell.replace(",", ".") for cell in row[2 : 2 + count]]
    quality = "".join(row[2 + count : 3 + count]).upper()
    if len(cells) < count or not re.fullmatch(r"[AEFNSV]\d*", quality):
        raise ValueError(f"it should have {count} readings and then a quality flag")
    # The times of update are left out: spreadsheets mangle them, and nothing here needs them.
    record = parse_300_row([*row[:2], *cells, quality, *[""] * 4], stream.minutes, "", "")
    values = np.array([reading.read_value for reading in record.interval_values], np.float64)
    if (~np.isfinite(values) & np.array(cells, bool)).any():
        raise ValueError("a reading is not a number")
    if not record.interval_date or not 1980 <= record.interval_date.year < 2100:
        raise ValueError("its date is not plausible")
    start = (record.interval_date - _MARKET_EPOCH) // timedelta(minutes=1)
    return start, values, np.full(count, quality[0])


def _add(
    stream: _Stream, start: int, values: NDArray[np.float64], flags: NDArray[np.str_], spool: Spool
) -> None:
    assert stream.unit
    spool.add(
        np.where(flags == "N", np.nan, values * SCALES[stream.unit]),
        estimated=np.isin(flags, ["E", "F", "S"]),  # forward estimates, and final or other substitutes
        premise=stream.premise,
        minute=start + stream.minutes * np.arange(len(values)),
        minutes=stream.minutes,
        stream=stream.stream,
        convention=spool.convention(Convention(is_power=stream.unit.endswith("W"))),
    )

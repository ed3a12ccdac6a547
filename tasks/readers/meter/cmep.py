"""The California Metering Exchange Protocol's interval records, MEPMD01."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np

from tasks.errors import InputError
from tasks.readers.meter.spool import Convention, Spool
from tasks.readers.notes import Notes
from tasks.readers.tables.cells import Table, identifier

# Each unit's factor to kWh, and whether it is export.
_UNITS = {"KWH": (1, False), "WH": (1e-3, False), "GKWH": (1, True)}
_MINUTE = timedelta(minutes=1)


def is_cmep(table: Table) -> bool:
    return any(row[:1] == ["MEPMD01"] for row in table.head[:10])


def read_cmep(rows: Iterable[list[str]], label: str, spool: Spool, notes: Notes) -> None:
    """Add each record's readings, which are triples of the interval's end in UTC, a flag and a value."""
    for number, row in enumerate(rows, 1):
        if row[:1] != ["MEPMD01"] or len(row) < 14 or row[9] != "E" or row[10].upper() not in _UNITS:
            notes.count("Records that are not electricity by interval, set aside", any(row), f"row {number}")
            continue
        try:
            count, step = int(row[13]), row[12].zfill(8)
            minutes = int(step[:4]) * 1440 + int(step[4:6]) * 60 + int(step[6:])
            stamps, flags, cells = (row[first : 14 + 3 * count : 3] for first in (14, 15, 16))
            ends: list[int] = []
            for stamp in stamps:  # A blank stamp follows on from the one before.
                since = stamp and datetime.strptime(stamp, "%Y%m%d%H%M") - datetime(1970, 1, 1)
                ends.append(since // _MINUTE if isinstance(since, timedelta) else ends[-1] + minutes)
            values = [
                np.nan if flag[:1] == "N" else float(cell or "nan")
                for flag, cell in zip(flags, cells, strict=True)
            ]
            factor, is_export = _UNITS[row[10].upper()]
            if len(values) != count or not row[7] or not minutes or not 0 < min(ends, default=1) < 2**26:
                raise ValueError
            kwh = np.array(values) * factor * float(row[11] or 1)
        except (ValueError, IndexError):
            raise InputError(
                f"{label}, row {number} is not a valid MEPMD01 record. Ask for the file again."
            ) from None
        spool.add(
            kwh,
            estimated=[flag[:1] == "E" for flag in flags],
            premise=spool.premise(identifier(row[7], label)),
            minute=np.array(ends) - minutes,
            minutes=min(minutes, 2**14),
            stream=is_export,
            convention=spool.convention(Convention()),
        )
    notes.fact("format", "CMEP")
    notes.fact("zone", "UTC")

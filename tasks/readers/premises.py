"""Read the premises file: each home's weather station, and its own terms."""

import difflib
import math
import re
from dataclasses import astuple, dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import OtherContentError, quoted
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import Rows, Table, distinct, identifier, plain
from tasks.readers.tables.headers import Header, id_key
from tasks.readers.tables.measures import ID_NAMES
from tasks.readers.tables.members import only_table
from tasks.readers.tables.numbers import NumberReader, is_missing
from tasks.store.filesystem import InputFile

_STATION_NAMES = ("station", "weatherstation")
_TERMS = ("budget", "compliance", "available")
_REMARK = re.compile(r"(?i)(grand |sub)?totals?:?|# .*|```.*")
_TRUTH = {
    **dict.fromkeys(
        ("", "true", "t", "yes", "y", "1", "1.0", "1,0", "on", "wahr", "ja", "vrai", "oui"), True
    ),
    **dict.fromkeys(
        ("false", "f", "no", "n", "0", "0.0", "0,0", "off", "falsch", "nein", "faux", "non"), False
    ),
}


@dataclass(frozen=True)
class _Columns:
    premise: int
    station: int | None
    budget: int | None
    compliance: int | None
    available: int | None


def read_premises(file: InputFile) -> pd.DataFrame:
    """Indexed by premise_id: station_id ("" if absent), budget and compliance (NaN if blank), available."""
    frame = only_table(file, _read)
    frame = frame[~frame.duplicated(["premise_id", "station_id", *_TERMS])]
    if (repeated := frame["premise_id"].duplicated(keep=False)).any():
        premise = frame["premise_id"][repeated].iloc[0]
        first, second = frame["row"][frame["premise_id"] == premise].iloc[:2]
        raise InputError(
            f"{file.url}, rows {first} and {second}: premise {quoted(premise)} is listed twice, with "
            "different values. Keep one row."
        )
    return frame.drop(columns="row").set_index("premise_id")


def _read(table: Table) -> pd.DataFrame:
    header = _find_header(table)
    columns = _find_columns(header)
    wanted = sorted({0, *(column for column in astuple(columns) if column is not None)})
    frames = [
        _rows(batch, header, columns) for batch in table.batches(header.skip, len(header.names), wanted)
    ]
    if not sum(map(len, frames)):
        raise OtherContentError(f"{table.label} lists no premise. Add a row for each, or remove the setting.")
    return pd.concat(frames, ignore_index=True)


def _find_header(table: Table) -> Header:
    """The row, among those that name an id, that names the most known columns."""

    def known(number: int) -> tuple[int, int]:
        keys = [id_key(cell) for cell in table.head[number]]
        names = sum(key in (*ID_NAMES, *_STATION_NAMES, *_TERMS) for key in keys)
        return ("premise" in keys) + names if set(keys) & set(ID_NAMES) else 0, -number

    number = max(range(min(len(table.head), 30)), key=known)
    if not known(number)[0]:
        names = max(table.head[:30], key=lambda row: sum(map(bool, row)))
        raise OtherContentError(
            f"{table.label} has no column premise_id among {Header(table, names, [], [], 0).shown()}. "
            "Give the column of ids that name."
        )
    names = table.head[number]
    sample = [(row + [""] * len(names))[: len(names)] for row in table.head[number + 1 :]]
    return Header(table, names, table.head[:number], sample, number + 1)


def _find_columns(header: Header) -> _Columns:
    label = header.table.label
    found = {"premise_id": header.id_column(ID_NAMES), "station_id": header.id_column(_STATION_NAMES)}
    for term in _TERMS:
        # A unit in brackets, as in "Budget (hours)", is not part of the name.
        named = [c for c, name in enumerate(header.names) if id_key(plain(name).split("(")[0]) == term]
        if len(named) > 1:
            raise InputError(f"{label} has two columns named {term}. Remove one.")
        found[term] = named[0] if named else None
    for column in (c for c in range(len(header.names)) if c not in found.values()):
        absent = [name for name, at in found.items() if at is None]
        key = id_key(header.names[column])
        meant = difflib.get_close_matches("_".join(header.words[column]), absent, 1, 0.8)
        meant += [name for name in absent if name[:7] in key]
        if meant:
            raise InputError(
                f"{label} has a column {header.shown([column])}, which would be ignored. If it means "
                f"{meant[0]}, name it so; if not, give it a name unlike that."
            )
    premise, *others = found.values()
    assert premise is not None
    return _Columns(premise, *others)


def _rows(batch: Rows, header: Header, columns: _Columns) -> pd.DataFrame:
    label = header.table.label

    @cache
    def texts(column: int | None) -> NDArray[np.object_]:
        if column is None:
            return np.full(batch.size, "", object)
        found, indices = distinct(batch.columns[column])
        is_id = column in (columns.premise, columns.station)
        return np.array([identifier(text, label) if is_id else text for text in found], object)[indices]

    ids, stations, available = texts(columns.premise), texts(columns.station), texts(columns.available)
    rows = np.any([(texts(column) != "") & (texts(column) != "-") for column in astuple(columns)], axis=0)
    rows &= ids != header.names[columns.premise]
    for column in {0, columns.premise}:
        rows &= np.array([not _REMARK.fullmatch(text) for text in texts(column)])

    def check(column: int | None, bad: NDArray[np.bool_], expected: str) -> None:
        if column is not None and (bad & rows).any():
            row = int((bad & rows).argmax())
            raise InputError(
                f"{label}, row {batch.first_row + row}: {quoted(batch.text(column, row))} in column "
                f"{header.shown([column])} must be {expected}. Correct that cell."
            )

    check(columns.premise, ids == "", "an id")
    truth = pd.Series(available).str.lower().map(_TRUTH)
    check(columns.available, truth.isna().to_numpy(), "true, false or empty")
    budget, bad = _numbers(batch, header, columns.budget, {"": 1, "h": 1, "hour": 1, "hours": 1})
    check(columns.budget, bad | (budget < 0), "a number of hours, 0 or more")
    compliance, bad = _numbers(batch, header, columns.compliance, {"": 1, "%": 100})
    check(columns.compliance, bad | (compliance < 0) | (compliance > 1), "from 0 to 1, or from 0% to 100%")
    fields = {"premise_id": ids, "station_id": stations, "budget": budget, "compliance": compliance}
    frame = pd.DataFrame(
        fields | {"available": truth.astype(bool), "row": batch.first_row + np.arange(batch.size)}
    )
    return pd.DataFrame(frame[rows]).astype({"premise_id": str, "station_id": str})


def _numbers(
    batch: Rows, header: Header, column: int | None, divisors: dict[str, int]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A column's values, and which cells are neither blank nor a number with one of the allowed units."""
    if column is None:
        return np.full(batch.size, math.nan), np.zeros(batch.size, bool)
    read = NumberReader(header.table, TableFormat(), header.cells(column), large=False).read(
        batch.columns[column]
    )
    in_header = "%" if "%" in plain(header.names[column]) else ""
    units, indices = read.units or ([""], np.zeros(batch.size, np.intp))
    values = (
        read.values / np.array([divisors.get(unit.lower() or in_header, math.nan) for unit in units])[indices]
    )
    texts, rows = distinct(batch.columns[column])
    # A spreadsheet's #REF! is a broken value, not a wish for the fleet's default.
    blank = np.array([is_missing(text) and not text.startswith("#") for text in texts])[rows]
    return values, np.isnan(values) & ~blank

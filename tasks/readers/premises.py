"""Read the premises file: each home's weather station, feeder, budget, compliance and availability."""

import difflib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError, quoted
from tasks.readers.options import Meaning, PremisesFormat, TableFormat
from tasks.readers.tables.cells import Rows, Table, distinct, identifier, plain, words
from tasks.readers.tables.headers import Header, id_key, vocabulary
from tasks.readers.tables.measures import ID_NAMES
from tasks.readers.tables.members import only_table
from tasks.readers.tables.numbers import NumberReader, is_missing
from tasks.store.filesystem import InputFile

_STATION_NAMES = ("station", "weatherstation")
_TERMS = ("budget", "compliance", "available", "feeder")
# Columns that may say that a home must be left alone.
_CONSENT = re.compile(
    r"\bopt(ed|s)? ?(in|out)|consent|permi[st]|agreed|authori[sz]|\bdo ?not|\bdn[cd]\b|refus|declin|withdr"
    r"|enrol|particip|subscri|\bsigned|eligib|exempt|exclu|suspend|pause|cancel|terminat|\b(in)?active|status"
    r"|\b(en|dis)ab|medic|health|life ?support|critical|vulnerab|oxygen|dialysis|priority|\bpsr\b|protected"
)
_PLAIN = PremisesFormat()
_REMARK = re.compile(r"(?i)(grand |sub)?totals?:?|# .*|```.*")
_TRUTH = dict.fromkeys(vocabulary("true t yes y 1 1.0 1,0 on wahr ja vrai oui"), True)
_TRUTH |= dict.fromkeys(vocabulary("false f no n 0 0.0 0,0 off falsch nein faux non"), False)


@dataclass(frozen=True)
class _Columns:
    premise: int
    station: int | None
    budget: int | None
    compliance: int | None
    available: int | None
    feeder: int | None


def read_premises(
    file: InputFile, options: PremisesFormat = _PLAIN, notes: Notes | None = None
) -> pd.DataFrame:
    """Return a frame indexed by premise_id, with station_id, budget, compliance, available and feeder.

    A missing station or feeder is "", and a missing budget (hours) or compliance (0 to 1) is NaN.
    """
    frame = only_table(file, lambda table: _read(table, options, notes or Notes()), notes)
    frame = frame[~frame.duplicated(["premise_id", "station_id", *_TERMS])]
    if (repeated := frame["premise_id"].duplicated(keep=False)).any():
        premise = frame["premise_id"][repeated].iloc[0]
        first, second = frame["row"][frame["premise_id"] == premise].iloc[:2]
        raise InputError(
            f"{file.url}, rows {first} and {second}: premise {quoted(premise)} is listed twice, with "
            "different values. Keep one row."
        )
    return frame.drop(columns="row").set_index("premise_id")


def _read(table: Table, options: PremisesFormat, notes: Notes) -> pd.DataFrame:
    header = _find_header(table)
    stated = {tuple(words(name)): meaning for name, meaning in options.columns.items()}
    meanings = {c: stated[key] for c, key in enumerate(map(tuple, header.words)) if key in stated}
    if absent := [name for name in options.columns if words(name) not in header.words]:
        raise OtherContentError(f"{table.label} lacks {absent[0]}. Correct premises_format.columns.")
    columns = _find_columns(header, meanings)
    if columns.available in meanings:
        columns = replace(columns, available=None)
    consents = {column: meaning for column, meaning in meanings.items() if meaning != "ignore"}
    used = {*consents, *(column for column in astuple(columns) if column is not None)}
    if ignored := [quoted(name) for column, name in enumerate(header.names) if name and column not in used]:
        notes.fact("columns not used", ", ".join(ignored))
    batches = table.batches(header.skip, len(header.names), sorted({0, *used}))
    frames = [_rows(batch, header, columns, consents) for batch in batches]
    if not sum(map(len, frames)):
        raise OtherContentError(f"{table.label} lists no premise. Add a row for each, or remove the setting.")
    return pd.concat(frames, ignore_index=True)


def _find_header(table: Table) -> Header:
    """Find the header: of the first 30 rows, the one that names an id and the most known columns."""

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


def _find_columns(header: Header, explained: Collection[int]) -> _Columns:
    label = header.table.label
    found = {"premise_id": header.id_column(ID_NAMES), "station_id": header.id_column(_STATION_NAMES)}
    for term in _TERMS:
        # A unit in brackets, as in "Budget (hours)", is not part of the name.
        named = [c for c, name in enumerate(header.names) if id_key(plain(name).split("(")[0]) == term]
        if len(named) > 1:
            raise InputError(f"{label} has two columns named {term}. Remove one.")
        found[term] = named[0] if named else None
    for column in (c for c in range(len(header.names)) if c not in (*found.values(), *explained)):
        absent = [name for name, at in found.items() if at is None]
        key = id_key(header.names[column])
        meant = difflib.get_close_matches("_".join(header.words[column]), absent, 1, 0.8)
        meant += [name for name in absent if name[:7] in key and name != "feeder"]
        name = header.shown([column])
        if meant:
            raise InputError(
                f"{label} has a column {name}, which would be ignored. If it means {meant[0]}, name it so; "
                f'if not, set premises_format.columns = {{ {name} = "ignore" }}.'
            )
        if _CONSENT.search(" ".join(header.words[column])):
            raise InputError(
                f"{label} has a column {name}, which may say that some homes must not be asked. Say what a "
                f'yes in it means: premises_format.columns = {{ {name} = "unavailable" }}, or "available". '
                'Or give the list of its values for homes that may be asked, or "ignore".'
            )
    premise, *others = found.values()
    assert premise is not None
    return _Columns(premise, *others)


def _rows(batch: Rows, header: Header, columns: _Columns, consents: Mapping[int, Meaning]) -> pd.DataFrame:
    label = header.table.label

    @cache
    def texts(column: int | None) -> NDArray[np.object_]:
        if column is None:
            return np.full(batch.size, "", object)
        found, indices = distinct(batch.columns[column])
        is_id = column in (columns.premise, columns.station, columns.feeder)
        return np.array([identifier(text, label) if is_id else text for text in found], object)[indices]

    ids, stations = texts(columns.premise), texts(columns.station)
    rows = np.any([(texts(column) != "") & (texts(column) != "-") for column in astuple(columns)], axis=0)
    rows &= ids != header.names[columns.premise]
    for column in {0, columns.premise}:
        rows &= np.array([not _REMARK.fullmatch(text) for text in texts(column)])

    def check(column: int | None, bad: NDArray[np.bool_], expected: str) -> None:
        if column is not None and (bad & rows).any():
            cell = header.cell(batch, int((bad & rows).argmax()), column)
            raise InputError(f"{cell} must be {expected}. Correct that cell.")

    check(columns.premise, ids == "", "an id")
    available = np.ones(batch.size, bool)
    for flag, meaning in [(columns.available, "available"), *consents.items()]:
        cells = pd.Series(texts(flag)).str.lower()
        if isinstance(meaning, tuple):
            available &= cells.isin([value.lower() for value in meaning]).to_numpy()
            continue
        # A blank in `available` is a yes. In other columns it is a no: neither consent nor objection.
        truth = cells.map(_TRUTH | {"": flag == columns.available})
        check(flag, truth.isna().to_numpy(), "true, false or empty, or listed in premises_format.columns")
        available &= truth.to_numpy(bool) == (meaning == "available")
    budget, bad = _numbers(batch, header, columns.budget, {"": 1, "h": 1, "hour": 1, "hours": 1})
    check(columns.budget, bad | (budget < 0), "a number of hours, 0 or more")
    compliance, bad = _numbers(batch, header, columns.compliance, {"": 1, "%": 100})
    check(columns.compliance, bad | (compliance < 0) | (compliance > 1), "from 0 to 1, or from 0% to 100%")
    fields = {"premise_id": ids, "station_id": stations, "budget": budget, "compliance": compliance}
    frame = pd.DataFrame(
        fields
        | {
            "available": available,
            "feeder": texts(columns.feeder),
            "row": batch.first_row + np.arange(batch.size),
        }
    )
    return pd.DataFrame(frame[rows]).astype({"premise_id": str, "station_id": str, "feeder": str})


def _numbers(
    batch: Rows, header: Header, column: int | None, divisors: dict[str, int]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return a column's values, and which cells are neither blank nor a number with an allowed unit."""
    if column is None:
        return np.full(batch.size, math.nan), np.zeros(batch.size, bool)
    reader = NumberReader(header.table, TableFormat(), header.cells(column), large=False)
    read = reader.read(batch.columns[column])
    in_header = "%" if "%" in plain(header.names[column]) else ""
    units, indices = read.units or ([""], np.zeros(batch.size, np.intp))
    divisor = np.array([divisors.get(unit.lower() or in_header, math.nan) for unit in units])
    values = read.values / divisor[indices]
    texts, rows = distinct(batch.columns[column])
    # A spreadsheet's #REF! is a broken value, not a wish for the fleet's default.
    blank = np.array([is_missing(text) and not text.startswith("#") for text in texts])[rows]
    return values, np.isnan(values) & ~blank

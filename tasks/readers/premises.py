"""Read the premises file: each home's weather station, feeder, budget, compliance and availability."""

import difflib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes, OtherContentError, quoted
from tasks.readers.options import Meaning, PremisesFormat
from tasks.readers.tables.cells import Rows, Table, distinct, identifier, plain, words
from tasks.readers.tables.dates import parse_any
from tasks.readers.tables.headers import Header, find_named_header, id_key, is_dated, vocabulary
from tasks.readers.tables.measures import FEEDER_IDS, ID_NAMES
from tasks.readers.tables.numbers import NumberReader, is_missing
from tasks.readers.tables.shaping import row_filter
from tasks.store.filesystem import InputFile

_STATION_NAMES = ("station", "weatherstation")
_TERMS = ("budget", "compliance", "available", "feeder")
# Columns that may say that a home must be left alone.
_CONSENT = re.compile(
    r"\bopt(ed|s)? ?(in|out)|consent|permi[st]|agreed|authori[sz]|\bdo ?not|\bdn[cd]\b|refus|declin|withdr"
    r"|enrol|particip|subscri|\bsigned|eligib|exempt|exclu|suspend|pause|cancel|terminat|\b(in)?active|status"
    r"|\b(en|dis)ab|medic|health|life ?support|critical|vulnerab|oxygen|dialysis|priority|\bpsr\b|protected"
)
_LEFT_ON = re.compile(
    r"\bmoved? ?out|^(removal|removed|date removed)|(un|de|dis) ?enrol|\bdrop(ped)? (date|on)"
)
_MAY_FORBID = re.compile(
    r"(?i)(un|dis)enrol|inactive|rejected|closed|moved|opt.?out|withdr|sustain|disconnect"
)
_ENROLMENT = vocabulary("enrolled unenrolled disenrolled pending withdrawn")
_IDS = (*ID_NAMES[:-1], "thermostat", "id")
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
    said = notes or Notes()
    frame = only_table(file, lambda table, own: _read(table, own, said), said, options)
    # A premise with no row that the mapping keeps is still listed, so that it is never asked.
    frame = frame.sort_values("kept", ascending=False, kind="stable")
    frame = frame[frame["kept"] | ~frame["premise_id"].duplicated()].sort_values("row")
    barred = frame["premise_id"].isin(frame["premise_id"][~frame["available"]]) & frame["available"]
    said.count(
        "Premises that one row allows and another does not, which are never asked",
        frame["premise_id"][barred].nunique(),
    )
    frame = frame.assign(available=frame["available"] & ~barred)
    frame = frame[~frame.duplicated(["premise_id", "station_id", *_TERMS])]
    if (repeated := frame["premise_id"].duplicated(keep=False)).any():
        premise = frame["premise_id"][repeated].iloc[0]
        first, second = frame["row"][frame["premise_id"] == premise].iloc[:2]
        raise InputError(
            f"{file.url}, rows {first} and {second}: premise {quoted(premise)} is listed twice, with "
            "different values. Keep one row."
        )
    return frame.drop(columns=["row", "kept"]).set_index("premise_id")


def _read(table: Table, options: PremisesFormat, notes: Notes) -> pd.DataFrame:
    header = find_named_header(table, options, _IDS, (*_STATION_NAMES, *_TERMS))
    stated = {tuple(words(name)): meaning for name, meaning in options.columns.items()}
    meanings = {c: stated[key] for c, key in enumerate(map(tuple, header.words)) if key in stated}
    if absent := [name for name in options.columns if words(name) not in header.words]:
        raise OtherContentError(f"{table.label} lacks {absent[0]}. Correct premises_format.columns.")
    tested, keeps = row_filter(table, options)
    columns = _find_columns(header, options, [*meanings, *tested])
    for column in (c for c in range(len(header.names)) if c not in (*astuple(columns), *meanings, *tested)):
        meanings |= _meaning(header, column, options, notes)
    if columns.available in meanings:
        columns = replace(columns, available=None)
    consents = {column: meaning for column, meaning in meanings.items() if meaning != "ignore"}
    used = {*consents, *tested, *(column for column in astuple(columns) if column is not None)}
    if ignored := [quoted(name) for column, name in enumerate(header.names) if name and column not in used]:
        notes.fact("columns not used", ", ".join(ignored))
    batches = table.batches(header.skip, len(header.names), sorted({0, *used}))
    frames = [_rows(batch, header, columns, consents, keeps(batch), options) for batch in batches]
    if any(_CONSENT.search(" ".join(header.words[column])) for column in tested):
        # A row that is left out for its consent or status forbids asking, whatever the home's other rows say.
        rows = pd.concat(frames)
        left_out = rows["premise_id"][~rows["kept"]]
        overruled = rows["premise_id"].isin(left_out) & rows["available"]
        notes.count(
            "Premises with a row that is left out, which are never asked",
            rows["premise_id"][overruled].nunique(),
        )
        frames = [rows.assign(available=rows["available"] & ~overruled)]
    if not sum(frame["kept"].sum() for frame in frames):
        raise OtherContentError(f"{table.label} lists no premise. Add a row for each, or remove the setting.")
    notes.use(
        id_column=header.key(columns.premise),
        station_column=header.key(columns.station),
        feeder_column=header.key(columns.feeder),
    )
    notes.fact("format", table.form)
    return pd.concat(frames, ignore_index=True)


def _find_columns(header: Header, options: PremisesFormat, explained: Collection[int]) -> _Columns:
    label = header.table.label

    def column(key: str, names: Sequence[str]) -> int | None:
        return (
            header.named(options, key)
            if getattr(options, key)
            else header.without(explained if key == "feeder_column" else ()).id_column(names)
        )

    if (premise := column("id_column", _IDS)) is None:
        raise OtherContentError(
            f"{label} has no column premise_id among {header.shown()}. "
            + options.remedy("id_column", "give the column of ids that name")
        )
    found = {"premise_id": premise, "station_id": column("station_column", _STATION_NAMES)}
    for term in _TERMS:
        # A unit in brackets, as in "Budget (hours)", is not part of the name.
        named = [c for c, name in enumerate(header.names) if id_key(plain(name).split("(")[0]) == term]
        if len(named) > 1:
            raise InputError(f"{label} has two columns named {term}. Remove one.")
        found[term] = named[0] if named else None
    if options.feeder_column or found["feeder"] is None:
        found["feeder"] = column("feeder_column", FEEDER_IDS)
    absent = [name for name, at in found.items() if at is None]
    for other in (c for c in range(len(header.names)) if c not in (*found.values(), *explained)):
        meant = difflib.get_close_matches("_".join(header.words[other]), absent, 1, 0.8)
        meant += [name for name in absent if name[:7] in id_key(header.names[other]) and name != "feeder"]
        if meant:
            name, key = (
                header.names[other],
                {"station_id": "station_column", "feeder": "feeder_column"}.get(meant[0]),
            )
            raise DoubtError(
                f"{label} has a column {quoted(name)}, which would be ignored. If it means {meant[0]}, name "
                "it so; "
                f'if not, set premises_format.columns = {{ {quoted(name)} = "ignore" }}.',
                *[{key or "": name}] * bool(key),
                {"columns": options.columns | {name: "ignore"}},
            )
    return _Columns(premise, *list(found.values())[1:])


def _meaning(header: Header, column: int, options: PremisesFormat, notes: Notes) -> dict[int, Meaning]:
    """Return what a column that the mapping does not explain says of asking. Stop if it may forbid that."""
    name, phrase = header.names[column], " ".join(header.words[column])
    is_consent, sample = _CONSENT.search(phrase), header.cells(column)
    has_dates = bool(sample) and all(map(is_dated, sample[:20]))
    # Dates that only some homes have may be those on which they left.
    if not (
        is_consent
        or _LEFT_ON.search(phrase)
        or _MAY_FORBID.search(" ".join([phrase, *sample[:300]]))
        or (has_dates and len(sample) < len(header.sample))
    ):
        return {}
    labels, explained = header.labels(column), notes.used.get("columns", {})
    lowered, never = {own.lower() for own in labels}, tuple(own for own in labels if "9999" in own)
    meanings: list[Meaning] = [
        (own,) for own in sorted(labels, key=lambda own: own.lower() != "enrolled")[:6]
    ]
    if is_dates := all(own in never or parse_any(own) for own in labels) and not lowered & _TRUTH.keys():
        meanings = [("", *never)]
    elif lowered <= _TRUTH.keys():
        meanings = ["unavailable", "available"]
    choices = [{"columns": explained | {name: meaning}} for meaning in (*meanings, "ignore")]
    is_enrolment = "enrolled" in lowered and lowered <= _ENROLMENT and len(sample) == len(header.sample)
    remedy = "Say what it means in premises_format.columns."
    if is_enrolment or (is_dates and _LEFT_ON.search(phrase)):
        notes.use(**choices[0])
        rule = f"is not {quoted(meanings[0][0])}" if is_enrolment else "has a date, even one still to come,"
        notes.doubt(f"A home whose {quoted(name)} {rule} is never asked. {remedy}", *choices)
        return {column: meanings[0]}
    if not is_consent:
        notes.doubt(
            f"Homes are asked whatever their {quoted(name)}, which may say that some must not be. {remedy}",
            choices[-1],
            *choices[:-1],
        )
        return {}
    raise DoubtError(
        f"{header.table.label} has a column {quoted(name)}, which may say that some homes must not be "
        "asked. Say what a "
        f'yes in it means: premises_format.columns = {{ {quoted(name)} = "unavailable" }}, or "available". '
        'Or give the list of its values for homes that may be asked, or "ignore".',
        *choices,
    )


def _rows(
    batch: Rows,
    header: Header,
    columns: _Columns,
    consents: Mapping[int, Meaning],
    kept: NDArray[np.bool_],
    options: PremisesFormat,
) -> pd.DataFrame:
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
    rows &= (ids != header.names[columns.premise]) & (kept | (ids != ""))
    for column in {0, columns.premise}:
        rows &= np.array([not _REMARK.fullmatch(text) for text in texts(column)])

    def check(column: int | None, bad: NDArray[np.bool_], expected: str) -> None:
        if column is not None and (bad & rows & kept).any():
            cell = header.cell(batch, int((bad & rows & kept).argmax()), column)
            raise InputError(f"{cell} must be {expected}. Correct that cell.")

    check(columns.premise, ids == "", "an id")
    available = kept.copy()
    for flag, meaning in [(columns.available, "available"), *consents.items()]:
        cells = pd.Series(texts(flag)).str.lower()
        if isinstance(meaning, tuple):
            available &= cells.isin([value.lower() for value in meaning]).to_numpy()
            continue
        # A blank in `available` is a yes. In other columns it is a no: neither consent nor objection.
        truth = cells.map(_TRUTH | {"": flag == columns.available})
        check(flag, truth.isna().to_numpy(), "true, false or empty, or listed in premises_format.columns")
        available &= truth.to_numpy(bool) == (meaning == "available")
    budget, bad = _numbers(batch, header, columns.budget, options, {"": 1, "h": 1, "hour": 1, "hours": 1})
    check(columns.budget, bad | (budget < 0), "a number of hours, 0 or more")
    compliance, bad = _numbers(batch, header, columns.compliance, options, {"": 1, "%": 100})
    check(columns.compliance, bad | (compliance < 0) | (compliance > 1), "from 0 to 1, or from 0% to 100%")
    fields = {"premise_id": ids, "station_id": stations, "budget": budget, "compliance": compliance}
    frame = pd.DataFrame(
        fields
        | {
            "available": available,
            "feeder": texts(columns.feeder),
            "kept": kept,
            "row": batch.first_row + np.arange(batch.size),
        }
    )
    return pd.DataFrame(frame[rows]).astype({"premise_id": str, "station_id": str, "feeder": str})


def _numbers(
    batch: Rows, header: Header, column: int | None, options: PremisesFormat, divisors: dict[str, int]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return a column's values, and which cells are neither blank nor a number with an allowed unit."""
    if column is None:
        return np.full(batch.size, math.nan), np.zeros(batch.size, bool)
    reader = NumberReader(header.table, options, header.cells(column), large=False)
    read = reader.read(batch.columns[column])
    in_header = "%" if "%" in plain(header.names[column]) else ""
    units, indices = read.units or ([""], np.zeros(batch.size, np.intp))
    divisor = np.array([divisors.get(unit.lower() or in_header, math.nan) for unit in units])
    values = read.values / divisor[indices]
    texts, rows = distinct(batch.columns[column])
    # A spreadsheet's #REF! is a broken value, not a wish for the fleet's default.
    blank = np.array([is_missing(text) and not text.startswith("#") for text in texts])[rows]
    return values, np.isnan(values) & ~blank

"""Read the premises file: each home's weather station, feeder, budget, compliance and availability."""

import difflib
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes, OtherContentError, quoted
from tasks.readers.options import Meaning, PremisesFormat
from tasks.readers.tables.cells import Table, plain, words
from tasks.readers.tables.dates import parse_any
from tasks.readers.tables.headers import Header, find_named_header, id_key, is_dated, vocabulary
from tasks.readers.tables.measures import FEEDER_IDS, ID_NAMES
from tasks.readers.tables.numbers import NumberReader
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
# Names or labels that only hint at it.
_MAY_FORBID = re.compile(
    r"(?i)(un|dis)enrol|inactive|rejected|closed|moved|opt.?out|withdr|sustain|disconnect|vacant|deceased"
    r"|medical|ventilat|oxygen|dialysis|\bdo not\b|cancel|\b(leave|left|control)\b|hold.?out|expir|\bclose\b"
)
# A yes or no under such a name describes the home. Under any other, it may say whether to ask it.
_DESCRIBES = re.compile(r"\b(has|pool|ev|solar|pv|battery|pump|ac|gas|electric|heating|owner|income|tou)\b")
_NO_END = re.compile(r"9999|2[1-9]\d\d\b|2099")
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
    _forbid(frame, ~frame["available"], "Premises that one row allows and another does not", said)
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
    rows = _rows(header, columns, consents, keeps(header.rows), options)
    if any(_CONSENT.search(header.phrases[column]) for column in tested):
        # A row that is left out for its consent or status forbids asking, whatever the home's other rows say.
        _forbid(rows, ~rows["kept"], "Premises with a row that is left out", notes)
    if not rows["kept"].any():
        raise OtherContentError(f"{table.label} lists no premise. Add a row for each, or remove the setting.")
    notes.use(
        id_column=header.key(columns.premise),
        station_column=header.key(columns.station),
        feeder_column=header.key(columns.feeder),
    )
    return rows


def _forbid(rows: pd.DataFrame, barring: "pd.Series[bool]", what: str, notes: Notes) -> None:
    """Make unavailable, in place, every row of a premise that has one of the `barring` rows."""
    barred = rows["premise_id"].isin(rows["premise_id"][barring]) & rows["available"]
    notes.count(f"{what}, which are never asked", rows["premise_id"][barred].nunique())
    rows["available"] &= ~barred


def _find_columns(header: Header, options: PremisesFormat, explained: Collection[int]) -> _Columns:
    label = header.table.label
    if (premise := header.id_of(options, "id_column", _IDS)) is None:
        raise OtherContentError(
            f"{label} has no column premise_id among {header.shown()}. "
            + options.remedy("id_column", "give the column of ids that name")
        )
    found = {"premise_id": premise, "station_id": header.id_of(options, "station_column", _STATION_NAMES)}
    for term in _TERMS[:-1]:
        # A unit in brackets, as in "Budget (hours)", is not part of the name.
        named = [c for c, name in enumerate(header.names) if id_key(plain(name).split("(")[0]) == term]
        if len(named) > 1:
            raise InputError(f"{label} has two columns named {term}. Remove one.")
        found[term] = named[0] if named else None
    found["feeder"] = header.id_of(options, "feeder_column", FEEDER_IDS[:1])
    if found["feeder"] is None:
        free = header.without(explained)
        qualified = free.matching(r"^(primary|distribution|normal) (feeder|circuit)( (id|name|number|no))?$")
        found["feeder"] = next(iter(qualified), None) if (own := free.id_column(FEEDER_IDS)) is None else own
    absent = [name for name, at in found.items() if at is None]
    for other in (c for c in range(len(header.names)) if c not in (*found.values(), *explained)):
        meant = difflib.get_close_matches("_".join(header.words[other]), absent, 1, 0.8)
        meant += [name for name in absent if name[:7] in id_key(header.names[other]) and name != "feeder"]
        if meant:
            name = header.names[other]
            key = {"station_id": "station_column", "feeder": "feeder_column"}.get(meant[0])
            raise DoubtError(
                f"{label} has a column {quoted(name)}, which would be ignored. If it means {meant[0]}, name "
                f'it so; if not, set premises_format.columns = {{ {quoted(name)} = "ignore" }}.',
                *[{key or "": name}] * bool(key),
                {"columns": options.columns | {name: "ignore"}},
            )
    return _Columns(premise, *list(found.values())[1:])


def _meaning(header: Header, column: int, options: PremisesFormat, notes: Notes) -> dict[int, Meaning]:
    """Return what a column that the mapping does not explain says of asking. Stop if it may forbid that."""
    name, phrase, sample = header.names[column], header.phrases[column], header.cells(column)
    is_consent, values = _CONSENT.search(phrase), {cell.lower() for cell in sample}
    # Dates that only some homes have may be those on which they left.
    has_dates = bool(sample) and all(is_dated(own) or re.fullmatch(r"20\d{6}", own) for own in sample[:20])
    are_ends = has_dates and (len(sample) < len(header.sample) or _NO_END.search(" ".join(sample)))
    varies = len(values) + (0 < len(sample) < len(header.sample)) > 1
    is_flag = varies and values <= _TRUTH.keys() and not _DESCRIBES.search(phrase)
    is_hinted = _LEFT_ON.search(phrase) or _MAY_FORBID.search(" ".join([phrase, *sample]))
    if not (is_consent or is_hinted or are_ends or is_flag):
        return {}
    labels, explained = header.labels(column), notes.used.get("columns", {})
    lowered, never = {own.lower() for own in labels}, tuple(filter(_NO_END.search, labels))
    first = sorted(labels, key=lambda own: own.lower() != "enrolled")[:6]
    meanings: list[Meaning] = [(own,) for own in first + [""] * (len(sample) < len(header.sample))]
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
        doubt = f"Homes are asked whatever their {quoted(name)}, which may say that some must not be."
        notes.doubt(f"{doubt} {remedy}", choices[-1], *choices[:-1])
        return {}
    raise DoubtError(
        f"{header.table.label} has a column {quoted(name)}, which may say that some homes must not be "
        f'asked. Say what a yes in it means: premises_format.columns = {{ {quoted(name)} = "unavailable" }}, '
        'or "available". Or give the list of its values for homes that may be asked, or "ignore".',
        *choices,
    )


def _rows(
    header: Header,
    columns: _Columns,
    consents: Mapping[int, Meaning],
    kept: NDArray[np.bool_],
    options: PremisesFormat,
) -> pd.DataFrame:
    ids, stations, feeders = map(header.ids, (columns.premise, columns.station, columns.feeder))
    rows = np.any([~np.isin(header.texts(column), ["", "-"]) for column in astuple(columns)], axis=0)
    rows &= (ids != header.names[columns.premise]) & (kept | (ids != ""))
    for column in {0, columns.premise}:
        rows &= np.array([not _REMARK.fullmatch(text) for text in header.texts(column)], bool)

    def check(column: int | None, bad: NDArray[np.bool_], expected: str) -> None:
        header.require(column, bad & rows & kept, expected)

    check(columns.premise, ids == "", "an id")
    available = kept.copy()
    for flag, meaning in [(columns.available, "available"), *consents.items()]:
        cells = pd.Series(header.texts(flag, str.lower))
        if isinstance(meaning, tuple):
            available &= cells.isin([value.lower() for value in meaning]).to_numpy()
            continue
        # A blank in `available` is a yes. In other columns it is a no: neither consent nor objection.
        truth = cells.map(_TRUTH | {"": flag == columns.available})
        check(flag, truth.isna().to_numpy(), "true, false or empty, or listed in premises_format.columns")
        available &= truth.to_numpy(bool) == (meaning == "available")
    budget, bad = _numbers(header, columns.budget, options, {"": 1, "h": 1, "hour": 1, "hours": 1})
    check(columns.budget, bad | (budget < 0), "a number of hours, 0 or more")
    compliance, bad = _numbers(header, columns.compliance, options, {"": 1, "%": 100})
    check(columns.compliance, bad | (compliance < 0) | (compliance > 1), "from 0 to 1, or from 0% to 100%")
    fields = {"premise_id": ids, "station_id": stations, "budget": budget, "compliance": compliance}
    fields |= {"available": available, "feeder": feeders, "kept": kept}
    frame = pd.DataFrame(fields).assign(row=header.rows.first_row + np.arange(len(ids)))
    return frame[rows].astype({"premise_id": str, "station_id": str, "feeder": str})


def _numbers(
    header: Header, column: int | None, options: PremisesFormat, divisors: dict[str, int]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return a column's values, and which cells are neither blank nor a number with an allowed unit."""
    size = header.rows.size
    if column is None:
        return np.full(size, math.nan), np.zeros(size, bool)
    reader = NumberReader(header.table, options, header.cells(column), large=False)
    read = reader.read(header.rows.columns[column])
    in_header = "%" if "%" in plain(header.names[column]) else ""
    units, indices = read.units or ([""], np.zeros(size, np.intp))
    divisor = np.array([divisors.get(unit.lower() or in_header, math.nan) for unit in units])
    values = read.values / divisor[indices]
    return values, np.isnan(values) & ~header.blanks(column)

"""Read the feeders file: the most that the planned homes on each feeder may draw."""

import re

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.readers.detect.unused import check_unused, each_label
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes, OtherContentError
from tasks.readers.options import FeedersFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Table, is_total, words
from tasks.readers.tables.headers import Header, find_named_header
from tasks.store.filesystem import InputFile

_KW = {"kW": 1, "W": 1e-3, "MW": 1e3, "kVA": 1, "MVA": 1e3}
_LIMIT = re.compile(r"limit|rating|rated|capacity|max|allow|^[km]?(w|va)$")
_NO_LIMIT = re.compile(
    r"\bload\b|peak|demand|emerg|export|hosting|\b(der|pv)\b|generat|installed|available|remaining|spare"
)
_NO_POWER = re.compile(r"(?i)%|pct|percent|amp|\((A|kV)\)|^kV$")
_TOTAL = r"(?i)(.* )?(sub-?)?totals?\b.*"


def read_feeders(file: InputFile, options: FeedersFormat, notes: Notes) -> pd.DataFrame:
    """Return a frame indexed by feeder, with limit_kw (NaN if blank) and its `row` number in the file."""
    return only_table(file, lambda table, own: _read(table, own, notes), notes, options).set_index("feeder")


def _unit(text: str) -> str | None:
    found = re.search(r"(?i)(?<![a-z])([km])va\b", " ".join(words(text)))
    unit = {"k": "kVA", "m": "MVA"}[found[1]] if found else measures.unit_in(text)
    return unit if unit in _KW else None


def _limit_columns(header: Header, feeder: int, options: FeedersFormat, notes: Notes) -> list[int]:
    if options.value_column:
        return header.all_named(options, "value_column")
    phrases = {c: phrase for c, phrase in enumerate(header.phrases) if c != feeder and phrase}
    numeric = [c for c in phrases if header.holds_numbers(c) and not _NO_POWER.search(header.names[c])]
    found = [c for c in phrases if _unit(header.names[c]) or (c in numeric and _LIMIT.search(phrases[c]))]
    if not (found := found or [c for c in numeric if header.cells(c)]):
        raise OtherContentError(
            f"{header.table.label} has the columns {header.shown()}. Give it feeder and limit_kw, or set "
            "feeders_format.value_column with the unit and scale that turn it into kW."
        )

    def rank(c: int) -> tuple[bool, ...]:
        unit, is_limit = _unit(header.names[c]) or "", re.fullmatch(r"limit( \w+)?", phrases[c])
        is_other, is_vague = bool(_NO_LIMIT.search(phrases[c])), not _LIMIT.search(phrases[c])
        return is_other, not unit, "VA" in unit, not is_limit, is_vague

    found.sort(key=rank)
    choices, remedy = header.choices("value_column", found), "Set feeders_format.value_column."
    if len(best := [c for c in found if rank(c) == rank(found[0])]) > 1:
        message = f"{header.table.label} may have its limits in {header.shown(best)}. {remedy}"
        raise DoubtError(message, *choices)
    if (ranks := rank(found[0]))[0] or ranks[-1] or (len(found) > 1 and any(ranks)):
        notes.doubt(f"The limits were read from {header.shown(best)}. {remedy}", *choices)
    return best


def _read(table: Table, options: FeedersFormat, notes: Notes) -> pd.DataFrame:
    header = find_named_header(table, options, measures.FEEDER_IDS, ())
    if (feeder := header.id_of(options, "id_column", measures.FEEDER_IDS)) is None:
        remedy = options.remedy("id_column", "give it feeder and limit_kw")
        raise OtherContentError(f"{table.label} has the columns {header.shown()}. {remedy}")
    limits = _limit_columns(header, feeder, options, notes)
    if len({_unit(header.names[column]) for column in limits}) > 1:
        raise InputError(f"{table.label}: {header.shown(limits)} differ in unit, so name only one of them.")
    read = [measures.amounts(header, column, options, _unit, notes) for column in limits]
    values, units = np.sum([own.values for own, _ in read], axis=0), read[0][1]
    names, texts = pd.Series(header.ids(feeder), dtype=str), header.texts(limits[0])
    blank = header.blanks(limits[0])
    totals = names.str.fullmatch(_TOTAL) | ((names == "") & pd.Series(header.texts(0)).map(is_total))
    remarks = (names == header.names[feeder]) | (blank & names.str.fullmatch("(#|```).*|"))
    rows = ~(totals | remarks).to_numpy()
    header.require(limits[0], rows & ~blank & ~(values > 0), "above 0, or empty")
    if (rows & ~blank & (units == "")).any():
        message = f"{table.label} does not say the unit of {header.shown(limits)}. Set feeders_format.unit."
        raise DoubtError(message, {"unit": "kW"}, {"unit": "MW"})
    numbers = header.rows.first_row + np.arange(len(rows))
    worded = rows & blank & (texts != "")
    notes.count("Limits that are no number, taken as none", worded.sum(), f"row {numbers[worded][:1].sum()}")
    if len(left := names[totals & ~names.str.fullmatch("(?i)((grand )?totals?:?)?")]):
        notes.count("Rows of totals, set aside", len(left), left.iloc[0])
    limit_kw = values * [_KW.get(unit, 1) for unit in units]
    found = pd.DataFrame({"feeder": names, "limit_kw": limit_kw, "row": numbers})[rows]
    found = found.drop_duplicates(["feeder", "limit_kw"])
    unused = check_unused(header, {feeder, *limits, measures.unit_column(header, _unit)}, options, notes)
    if len(twice := found.index[found["feeder"].duplicated() | (found["feeder"] == "")]):
        labels = {header.names[c]: header.labels(c) for c in unused if not header.holds_numbers(c)}
        raise DoubtError(
            f"{header.cell(header.rows, twice[0], feeder)} must be a feeder's name, given once. Correct it, "
            "or keep some rows with feeders_format.where.",
            *(
                own
                for name in labels
                if len(labels[name]) < 5
                for own in each_label(name, labels[name], options)
            ),
        )
    if options.scale is None and any(unit.endswith("VA") for unit in units):
        doubt = "Ratings in VA were read at a power factor of 1. Set feeders_format.scale to the true one."
        notes.doubt(doubt, {"scale": 1}, {"scale": 0.95})
    notes.use(id_column=header.key(feeder), value_column=header.key(*limits))
    return found

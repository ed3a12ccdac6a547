"""Read the feeders file: the most that the planned homes on each feeder may draw."""

import re

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.readers.detect.unused import check_unused
from tasks.readers.members import only_table
from tasks.readers.notes import DoubtError, Notes, OtherContentError
from tasks.readers.options import FeedersFormat
from tasks.readers.tables import measures
from tasks.readers.tables.cells import Table, identifier, is_total, words
from tasks.readers.tables.headers import Header, find_named_header
from tasks.readers.tables.numbers import NumberReader, is_missing
from tasks.store.filesystem import InputFile

_KW = {"kW": 1, "W": 1e-3, "MW": 1e3, "kVA": 1, "MVA": 1e3}
_LIMIT = re.compile(r"limit|rating|capacity|max|allow")
_NO_LIMIT = re.compile(r"\bload\b|peak|demand|emerg|export|hosting|\bder\b")
_NO_POWER = re.compile(r"(?i)%|pct|percent|amp|\((A|kV)\)|^kV$")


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
    phrases = {c: " ".join(parts) for c, parts in enumerate(header.words) if c != feeder and parts}
    numeric = [c for c in phrases if header.holds_numbers(c) and not _NO_POWER.search(header.names[c])]
    found = [c for c in phrases if _unit(header.names[c])]
    found += [c for c in numeric if c not in found and _LIMIT.search(phrases[c])]
    if not (found := found or [c for c in numeric if header.cells(c)]):
        raise OtherContentError(
            f"{header.table.label} has the columns {header.shown()}. Give it feeder and limit_kw, or set "
            "feeders_format.value_column with the unit and scale that turn it into kW."
        )

    def rank(c: int) -> tuple[bool, ...]:
        unit = _unit(header.names[c]) or ""
        is_limit = bool(re.fullmatch(r"limit( \w+)?", phrases[c]))
        return (
            bool(_NO_LIMIT.search(phrases[c])),
            not unit,
            "VA" in unit,
            not is_limit,
            not _LIMIT.search(phrases[c]),
        )

    found.sort(key=rank)
    choices, remedy = [{"value_column": header.names[c]} for c in found], "Set feeders_format.value_column."
    if len(best := [c for c in found if rank(c) == rank(found[0])]) > 1:
        raise DoubtError(
            f"{header.table.label} may have its limits in {header.shown(best)}. {remedy}", *choices
        )
    if rank(found[0])[0] or (len(found) > 1 and any(rank(found[0]))):
        notes.doubt(f"The limits were read from {header.shown(best)}. {remedy}", *choices)
    return best


def _read(table: Table, options: FeedersFormat, notes: Notes) -> pd.DataFrame:
    header = find_named_header(table, options, measures.FEEDER_IDS, ())
    feeder = (
        header.named(options, "id_column") if options.id_column else header.id_column(measures.FEEDER_IDS)
    )
    if feeder is None:
        remedy = options.remedy("id_column", "give it feeder and limit_kw")
        raise OtherContentError(f"{table.label} has the columns {header.shown()}. {remedy}")
    limits, unit = _limit_columns(header, feeder, options, notes), measures.unit_column(header, _unit)
    limit = limits[0]
    unit = measures.unless_named(header, limit, unit, _unit, notes)
    if len({_unit(header.names[column]) for column in limits}) > 1:
        raise InputError(
            f"{table.label}: {header.shown(limits)} differ in unit, so they cannot be added up. Name one."
        )
    batch, numbers = (
        header.rows([feeder, *limits, unit]),
        NumberReader(table, options, header.cells(limit), large=True),
    )
    read = numbers.read(batch.columns[limit])
    values = read.values + sum(numbers.read(batch.columns[column]).values for column in limits[1:])
    said = _unit(header.names[limit]) or _unit(header.stated(sorted(measures.UNIT_NAMES)) or "")
    if options.unit and said and _KW[said] != _KW[options.unit] and options.scale is None:
        notes.overruling(options, "unit", said)
    units = (
        [options.unit] * batch.size
        if options.unit
        else measures.row_units(batch, unit, read, _unit, said).tolist()
    )
    found: dict[str, tuple[str, float, int]] = {}
    for row, (value, own) in enumerate(zip(values * (options.scale or 1), units, strict=True)):
        name, text = identifier(batch.text(feeder, row), table.label), batch.text(limit, row)
        is_blank = is_missing(text) and not text.startswith("#")
        if (
            name == header.names[feeder]
            or re.fullmatch(r"(?i)(grand )?totals?:?", name)
            or (not name and is_total(batch.text(0, row)))
            or (is_blank and re.match("#|```", name))
        ):
            continue
        if not is_blank and not 0 < value < np.inf:
            raise InputError(f"{header.cell(batch, row, limit)} must be above 0, or empty. Correct it.")
        if not is_blank and not own:
            message = (
                f"{table.label} does not say the unit of {header.shown([limit])}. Set feeders_format.unit."
            )
            raise DoubtError(message, {"unit": "kW"}, {"unit": "MW"})
        notes.count(
            "Limits that are no number, taken as none",
            is_blank and bool(text),
            f"row {batch.first_row + row}",
        )
        value *= _KW.get(own, 1)
        if (name in found and found[name][1] != value) or (not is_blank and not name):
            raise InputError(
                f"{header.cell(batch, row, feeder)} must be a feeder's name, given once. Correct it."
            )
        if name:
            found.setdefault(name, (name, value, batch.first_row + row))
    if options.scale is None and not options.unit and any(own.endswith("VA") for own in units):
        notes.doubt(
            "Ratings in VA were read at a power factor of 1. Set feeders_format.scale to the true one.",
            {"scale": 1},
            {"scale": 0.95},
        )
    check_unused(header, {feeder, *limits, unit}, options, notes)
    notes.use(id_column=header.key(feeder), value_column=header.key(*limits), decimal=numbers.mark)
    notes.use(unit=options.unit or (said if unit is None and not read.units else None))
    notes.fact("format", table.form)
    return pd.DataFrame(list(found.values()), columns=["feeder", "limit_kw", "row"])

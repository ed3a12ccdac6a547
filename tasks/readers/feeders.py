"""Read the feeders file: the most that the planned homes on each feeder may draw."""

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import Table, identifier, words
from tasks.readers.tables.headers import Header
from tasks.readers.tables.measures import SCALES, unit_in
from tasks.readers.tables.members import only_table
from tasks.readers.tables.numbers import NumberReader
from tasks.store.filesystem import InputFile


def read_feeders(file: InputFile, notes: Notes) -> pd.DataFrame:
    """Return a frame indexed by feeder, with limit_kw (NaN if blank) and its `row` number in the file."""
    return only_table(file, _read, notes).set_index("feeder")


def _read(table: Table) -> pd.DataFrame:
    at = next(
        (
            n
            for n, row in enumerate(table.head)
            if sum(map(bool, row)) > 1 and "feeder" in words(" ".join(row))
        ),
        0,
    )
    names = table.head[at]
    header = Header(
        table, names, [], [(row + [""] * len(names))[: len(names)] for row in table.head[at + 1 :]], at + 1
    )
    feeder, limits = (
        header.id_column(["feeder"]),
        [c for c, name in enumerate(names) if unit_in(name) in ("kW", "MW")],
    )
    limits = [c for c in limits if "limit" in header.words[c]] or limits
    if feeder is None or len(limits) != 1:
        raise OtherContentError(
            f"{table.label} has the columns {header.shown()}. Give it feeder and limit_kw."
        )
    numbers, found = NumberReader(table, TableFormat(), header.cells(limits[0]), large=True), {}
    for batch in table.batches(header.skip, len(names), sorted({feeder, *limits})):
        read = numbers.read(batch.columns[limits[0]])
        units, which = read.units or ([""], np.zeros(batch.size, np.intp))
        scales = [SCALES.get(unit_in(unit or names[limits[0]]) or "", np.nan) for unit in units]
        for row, value in enumerate(read.values * np.array(scales)[which]):
            name, limit = identifier(batch.text(feeder, row), table.label), batch.text(limits[0], row)
            if limit and not 0 < value < np.inf:
                raise InputError(
                    f"{header.cell(batch, row, limits[0])} must be above 0, or empty. Correct it."
                )
            if name in found or (limit and not name):
                raise InputError(
                    f"{header.cell(batch, row, feeder)} must be a feeder's name, given once. Correct it."
                )
            if name:
                found[name] = (name, value, batch.first_row + row)
    return pd.DataFrame(list(found.values()), columns=["feeder", "limit_kw", "row"])

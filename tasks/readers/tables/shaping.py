"""Carry out the keys of a mapping that reshape a table: its header, its rows, and how times are written."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tasks.readers.notes import Notes, OtherContentError, listing, quoted
from tasks.readers.options import PremisesFormat, TableFormat
from tasks.readers.tables.cells import HEAD_ROWS, Rows, Table, among, distinct, find_name
from tasks.readers.tables.dates import ZONE_HOURS

_ZONE_NAME = re.compile(rf" ?(?<![A-Za-z])({'|'.join(ZONE_HOURS).upper()})\b")


class NoRowsError(OtherContentError):
    """`where` and `unless` keep no row of a table."""


def shaped(table: Table, options: TableFormat, notes: Notes) -> Table:
    """Return the table as the mapping describes it. Rows keep their numbers: those left out are blank."""
    table = replace(table, skip_rows=0 if table.form == "Parquet" else options.skip_rows or 0)
    if options.header:
        table = _with_header(table, list(options.header))
    for name in names_of(options.ignore_columns):
        row, column = locate(table, name, options, "ignore_columns")
        table = rewritten(table, [column], lambda _: "", row)
    if not isinstance(options, PremisesFormat):  # A premise that is left out must still be known of.
        table = filtered(table, options, notes)
    return _with_iso_times(table, options, options.time_format) if options.time_format else table


def names_of(value: str | Collection[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


def locate(table: Table, name: str, options: TableFormat, key: str) -> tuple[int, int]:
    """Return the row and column of a name in the table's header, which is the fullest row that has it."""
    rows = list(enumerate(table.head))[table.skip_rows :][:60]
    rows.sort(key=lambda item: -sum(bool(re.search(r"^[^\W\d]", cell)) for cell in item[1]))
    for number, row in sorted(rows, key=lambda item: name not in item[1]):
        if (column := find_name(row, name)) is not None:
            return number, column
    raise no_column(table, name, rows[0][1] if rows else [], f"{options.section}.{key}")


def no_column(table: Table, name: str, names: list[str], setting: str) -> OtherContentError:
    shown = listing([quoted(own) for own in names if own])
    return OtherContentError(f"{table.label} has no column {quoted(name)}, only {shown}. Correct {setting}.")


def row_filter(
    table: Table, options: TableFormat
) -> tuple[dict[int, int], Callable[[Rows], NDArray[np.bool_]]]:
    """Return the header's row for each column of `where` and `unless`, and a mask of the rows they keep."""
    tests = [
        (*locate(table, name, options, key), labels, key == "where")
        for key in ("where", "unless")
        for name, labels in (getattr(options, key) or {}).items()
    ]

    def keeps(batch: Rows) -> NDArray[np.bool_]:
        kept = np.ones(batch.size, bool)
        for _, column, labels, wanted in tests:
            kept &= among(batch.columns[column], labels) == wanted
        return kept

    return {column: row for row, column, *_ in tests}, keeps


def filtered(table: Table, options: TableFormat, notes: Notes) -> Table:
    """Return the table with only the rows that `where` and `unless` keep."""
    tested, keeps = row_filter(table, options)
    if not tested:
        return table
    skip, width = max(tested.values()) + 1, max(map(len, table.head))

    def batches(skip: int, width: int, columns: Sequence[int]) -> Iterator[Rows]:
        for batch in table.batches(skip, width, sorted({*columns, *tested})):
            kept = pa.array(np.arange(batch.size), mask=~keeps(batch))
            yield replace(batch, columns={column: batch.columns[column].take(kept) for column in columns})

    rows = (
        [batch.text(column, row) for column in range(width)]
        for batch in table.batches(skip, width, range(width))
        for row in np.flatnonzero(keeps(batch)).tolist()
    )
    units = [row for row in table.head[skip : skip + 1] if not any(re.search(r"\d", c) for c in row)]
    if not (sample := list(islice(filter(any, rows), HEAD_ROWS))):
        seen = [f"{table.head[skip - 1][c]} has {listing(labels_in(table, skip, c))}" for c in tested]
        raise NoRowsError(
            f"{table.label}: no row is kept. {'; '.join(seen)}. Correct {options.section}.where or unless."
        )
    notes.fact("rows", f"only those chosen by {listing([quoted(table.head[skip - 1][c]) for c in tested])}")
    # A row of units below the header is kept, unless it is a second header that the filter is there to drop.
    units = [row for row in units if row != sample[0] and not any(row[c] for c in tested if c < len(row))]
    return replace(table, head=[*table.head[:skip], *units, *sample], batches=batches)


def labels_in(table: Table, skip: int, column: int) -> list[str]:
    """Return the distinct cells of a whole column below the first `skip` rows, without blanks."""
    found: dict[str, None] = {}
    for batch in table.batches(skip, max(map(len, table.head)), [column]):
        texts, rows = distinct(batch.columns[column])
        found |= dict.fromkeys(texts[index] for index in np.unique(rows))
    return list(filter(None, found))


def rewritten(table: Table, chosen: Collection[int], edit: Callable[[str], str], first: int = 0) -> Table:
    """Return the table with `edit` applied to the chosen columns' cells, from the row `first` on."""

    def edited(column: pa.Array) -> pa.Array:
        texts, rows = distinct(column)
        return pa.array([(text and edit(text)) or None for text in texts], pa.string()).take(rows)

    def batches(skip: int, width: int, columns: Sequence[int]) -> Iterator[Rows]:
        for batch in table.batches(skip, width, columns):
            own = {column: edited(cells) for column, cells in batch.columns.items() if column in chosen}
            yield replace(batch, columns=batch.columns | own)

    rest = [
        [edit(cell) if cell and c in chosen else cell for c, cell in enumerate(row)]
        for row in table.head[first:]
    ]
    return replace(table, head=table.head[:first] + rest, batches=batches)


def _with_header(table: Table, names: list[str]) -> Table:
    at, is_parquet = table.skip_rows, table.form == "Parquet"
    rows = table.head[at + is_parquet :]
    names += [""] * (max(map(len, rows), default=0) - len(names))

    def batches(skip: int, width: int, columns: Sequence[int]) -> Iterator[Rows]:
        return table.batches(skip - (not is_parquet), width, columns)

    return replace(table, head=[*table.head[:at], names, *rows], batches=batches)


def _with_iso_times(table: Table, options: TableFormat, form: str) -> Table:
    """Rewrite in ISO 8601 the cells that are in `time_format`, or in its date or its time of day alone."""
    form = re.sub(r" ?(%Z|(?<!%)Z$|UTC|GMT)", "", form)  # strptime would drop a zone's name, or refuse it.
    time = "".join(re.findall(r"%[HI].*%[MSfpz]|%[HI]", form)[:1])
    date = form.replace(time, "").strip(" T_,")
    iso = {form: "%Y-%m-%d" * bool(date) + " %H:%M:%S%z" * bool(time), date: "%Y-%m-%d", time: "%H:%M:%S%z"}

    def edit(text: str, forms: tuple[str, ...] = (form, date, time)) -> str:
        zone = None if "%z" in form else _ZONE_NAME.search(text)
        bare, name = (text.replace(zone[0], ""), f" {zone[1]}") if zone else (text, "")
        for own in filter(None, forms):
            for hour in ("%H", "24"):  # Hour 24, which strptime lacks, keeps its day.
                with suppress(ValueError):
                    parsed = datetime.strptime(bare, own.replace("%H", hour))
                    return parsed.strftime(iso[own].replace("%H", hour)).strip() + name
        return text

    def stated(key: str) -> set[int]:
        return {locate(table, name, options, key)[1] for name in names_of(getattr(options, key, None))}

    times = stated("time_column") | stated("end_column")
    chosen = times | stated("date_column")
    rows = list(filter(any, table.head[table.skip_rows :]))[-20:]
    cells = (item for row in rows for item in enumerate(row))
    fitting = {c for c, cell in cells if (c in chosen or len(cell) > 4) and edit(cell) != cell}
    if chosen and form.replace("%", "").replace(" ", "").isalpha():  # An id could pass for such a time.
        fitting &= chosen
    table = rewritten(table, fitting - times, edit, table.skip_rows)
    return rewritten(table, fitting & times, partial(edit, forms=(form, time, date)), table.skip_rows)

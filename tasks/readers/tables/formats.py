"""Open the tables of a source: delimited text, Parquet, or the sheets of a workbook."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.errors import InputError
from tasks.readers.notes import Notes, listing, quoted
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import HEAD_ROWS, Rows, Table, cell_text, text_batch
from tasks.readers.tables.delimited import delimited_table, split_rows
from tasks.readers.tables.text import line_blocks
from tasks.readers.tables.unpacking import Member

_BATCH_CELLS = 1_500_000


def open_tables(source: Member, options: TableFormat, notes: Notes) -> list[Table]:
    """Return the source's one table or, for a workbook, one for each visible sheet that is not empty."""
    if source.kind == "parquet":
        return [_parquet_table(source)]
    if source.kind == "xlsx":
        return _sheets(source, options, notes)
    return [delimited_table(source, options, notes)]


def text_rows(source: Member, table: Table, options: TableFormat, notes: Notes) -> Iterator[list[str]]:
    """Yield every row as text, for formats whose records differ in width."""
    if source.kind != "text":
        yield from table.rows()
        return
    number = 1
    for block in line_blocks(source, options, notes):
        for row in split_rows(block, table.separator, table.label, number):
            number += 1
            yield [cell_text(cell) for cell in row]


@contextmanager
def _parquet_damage(label: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        reason = str(error).splitlines()[0]
        raise InputError(f"{label} is not a readable Parquet file ({reason}). Write it again.") from error


def _parquet_table(source: Member) -> Table:
    with _parquet_damage(source.label):
        file = pq.ParquetFile(source.stream, buffer_size=2**20, pre_buffer=False)
        names = file.schema_arrow.names
        first = next(file.iter_batches(HEAD_ROWS, use_threads=False), None)
        sample = [_python_values(_simple(column)) for column in first.columns] if first else []
    if len(set(names)) < len(names):
        raise InputError(f"{source.label} has two columns of the same name. Remove one.")
    head = [names, *([cell_text(cell) for cell in row] for row in zip(*sample, strict=True))]

    def batches(skip: int, _width: int, columns: Sequence[int]) -> Iterator[Rows]:
        wanted, row = [names[column] for column in columns], 1
        with _parquet_damage(source.label):
            for read in file.iter_batches(max(_BATCH_CELLS // len(wanted), 1), columns=wanted):
                arrays = {column: _simple(read[names[column]]) for column in columns}
                yield Rows(row, read.num_rows, arrays)
                row += read.num_rows

    return Table(source.label, head, batches, "Parquet")


def _simple(column: pa.Array) -> pa.Array:
    """Convert a column to one of the few types that the cell readers handle."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _simple(column.dictionary_decode())
    if getattr(kind, "extension_name", "") == "pandas.period":
        return _simple(pa.array(column.to_pandas().dt.to_timestamp()))
    if isinstance(kind, pa.BaseExtensionType) or pa.types.is_nested(kind) or pa.types.is_null(kind):
        return pa.array([cell_text(cell) or None for cell in column.to_pylist()], pa.string())
    if pa.types.is_float16(kind):
        return column.cast(pa.float64())
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp("us", "UTC" if kind.tz else None), safe=False)
    is_text = pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    return column.cast(pa.string()) if is_text else column


def _python_values(column: pa.Array) -> list[object]:
    # Timestamps go through text, because Arrow has dates beyond the year 9999 and Python does not.
    return list((column.cast(pa.string()) if pa.types.is_timestamp(column.type) else column).tolist())


@contextmanager
def _workbook_damage(label: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets errors of every class through from a damaged workbook.
        reason = type(error).__name__
        raise InputError(
            f"{label} is not a readable workbook ({reason}). Save it again, or as CSV."
        ) from error


def _sheets(source: Member, options: TableFormat, notes: Notes) -> list[Table]:
    import openpyxl  # It takes a fifth of a second, which other files need not pay.

    with _workbook_damage(source.label):
        sheets = openpyxl.load_workbook(source.stream, read_only=True, data_only=True).worksheets
    if options.sheet:
        titles = listing([quoted(sheet.title) for sheet in sheets])
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == options.sheet.casefold()]
        if not sheets:
            raise InputError(
                f"{source.label} has no sheet {quoted(options.sheet)}, only {titles}. "
                f"Correct {options.section}.sheet."
            )
    tables = []
    for sheet in sheets:
        if sheet.sheet_state != "visible" and not options.sheet:
            notes.count("Hidden sheets, not read", 1, quoted(sheet.title))
        elif any(map(any, (table := _sheet_table(source, sheet)).head)):
            tables.append(table)
    if not tables:
        raise InputError(f"{source.label} is empty. Export the data again, or remove the file.")
    return tables


def _sheet_table(source: Member, sheet: Any) -> Table:
    label = f"{source.label}, sheet {quoted(sheet.title)}"
    sheet.reset_dimensions()  # Some writers declare a size that leaves rows out.

    def take(rows: Iterator[Any], count: int) -> list[list[str]]:
        with _workbook_damage(label):
            return [[_sheet_text(cell) for cell in row] for row in islice(rows, count)]

    def batches(skip: int, width: int, columns: Sequence[int]) -> Iterator[Rows]:
        rows, row = sheet.iter_rows(min_row=skip + 1, max_col=width), skip + 1
        while block := take(rows, max(_BATCH_CELLS // 4 // width, 1)):
            yield text_batch(row, block, columns)
            row += len(block)

    return Table(label, take(sheet.iter_rows(), HEAD_ROWS), batches, "xlsx", sheet=sheet.title)


def _sheet_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.date().isoformat() == "1900-01-01":
        return f"{24 + value.hour}:{value.minute:02}"  # How Excel holds a time of 24:00 or later.
    if type(value) is int and re.fullmatch(r"00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # An id that shows leading zeros.
    return cell_text(value)

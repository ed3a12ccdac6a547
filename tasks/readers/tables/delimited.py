"""CSV and its relatives. Arrow parses regular blocks; the csv module takes the ragged ones."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import TableFormat
from tasks.readers.tables.cells import HEAD_ROWS, Rows, Table, cell_text, text_batch
from tasks.readers.tables.numbers import is_number
from tasks.readers.tables.text import line_blocks
from tasks.readers.tables.unpacking import Member
from tasks.readers.threads import map_ahead

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_FIGURES = re.compile(r"[\d .,:/+TZ-]+")


def delimited_table(source: Member, options: TableFormat, notes: Notes) -> Table:
    """Open the table in a text file, detecting its separator from the first lines."""
    first = next(line_blocks(source, options, notes), b"")
    lines = list(islice(_lines(first), HEAD_ROWS))
    if not "".join(lines).strip():
        raise OtherContentError(f"{source.label} is empty. Export the data again, or remove the file.")
    separator = max(list(options.separator or _SEPARATORS), key=lambda own: _fitness(lines[:100], own))
    if len(options.header or ()) > 1 and separator not in "".join(lines[options.skip_rows :]):
        separator = " "  # The stated names can only be those of columns that are lined up with spaces.
    rows = islice(split_rows(first, separator, source.label, 1), HEAD_ROWS)
    head = [[cell_text(cell) for cell in row] for row in rows]

    def batches(skip: int, width: int, columns: Sequence[int]) -> Iterator[Rows]:
        blocks = line_blocks(source, options, notes)
        blocks = chain([_after_rows(next(blocks), skip, separator)], blocks)
        # Exports often leave out a last column that is empty.
        usual = Counter(len(row) for row in head[skip:] if row).most_common(1)
        cells = min(usual[0][0], width) if usual else width
        types = {column: _arrow_type(head[skip : skip + 20], column) for column in columns}
        row = skip + 1
        for block, arrays in map_ahead(lambda text: (text, _parse(text, separator, cells, types)), blocks):
            if arrays and separator != " ":
                batch = Rows(row, len(arrays[columns[0]]), arrays)
            else:
                ragged = list(split_rows(block, separator, source.label, row))
                _check_widths(ragged, width, source.label, row)
                batch = text_batch(row, ragged, columns)
            row += batch.size
            if batch.size:
                yield batch

    return Table(
        source.label, head, batches, f"text separated by {_SEPARATORS.get(separator, 'spaces')}", separator
    )


def split_rows(block: bytes, separator: str, label: str, first_row: int) -> Iterator[list[str]]:
    """Yield the rows of a block of whole lines, split into cells."""
    reader = csv.reader(_lines(block), delimiter=separator, skipinitialspace=True)
    lines_read = 0
    for number in range(first_row, first_row + len(block)):
        try:
            row = next(reader, None)
            # A quotation mark that is never closed swallows the rows after it.
            if row and reader.line_num > lines_read + 1 and _swallows_rows(row, separator):
                raise csv.Error("unclosed")
        except csv.Error as error:
            raise InputError(
                f"{label}, row {number}: a quotation mark is not closed, or a cell is over the limit of "
                f"{csv.field_size_limit():,} characters. Correct that row."
            ) from error
        if row is None:
            return
        lines_read = reader.line_num
        yield row


def _swallows_rows(row: list[str], separator: str) -> bool:
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(separator in line and re.search(r"\d[:/.-]\d", line) for line in later_lines)


def _lines(block: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(block), encoding="utf-8", newline="")


def _fitness(lines: list[str], separator: str) -> tuple[int, int]:
    """Score a separator: first by the cells that are bare numbers or dates, then by rows of equal width."""
    try:
        rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if len(row) > 1]
    except csv.Error:
        return 0, 0
    figures = sum(bool(_FIGURES.fullmatch(cell) or is_number(cell)) for row in rows for cell in row[:50])
    return figures, max(Counter(map(len, rows)).values(), default=0)


def _after_rows(block: bytes, rows: int, separator: str) -> bytes:
    reader = csv.reader(_lines(block), delimiter=separator, skipinitialspace=True)
    for _ in islice(reader, rows):
        pass
    return block[len("".join(islice(_lines(block), reader.line_num)).encode()) :]


def _arrow_type(rows: list[list[str]], column: int) -> pa.DataType:
    """Choose a column's text type. Ids and stamps repeat, so they are dictionary-encoded while parsed."""
    cells = [row[column] for row in rows if column < len(row) and row[column]]
    repeats = cells and not any(map(is_number, cells))
    return pa.dictionary(pa.int32(), pa.string()) if repeats else pa.string()


def _parse(block: bytes, separator: str, cells: int, types: dict[int, pa.DataType]) -> dict[int, pa.Array]:
    """Parse a block into columns with Arrow. Return {} unless every line is one row of `cells` cells."""
    names = {str(column): kind for column, kind in types.items()}
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(
                column_names=[str(column) for column in range(cells)],
                block_size=len(block) + 1,
                use_threads=False,
            ),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=names,
                include_columns=list(names),
                include_missing_columns=True,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return {}
    if b'"' in block and table.num_rows != block.count(b"\n") + (not block.endswith(b"\n")):
        return {}
    return {
        column: chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        for column, chunks in zip(types, table.columns, strict=True)
    }


def _check_widths(rows: list[list[str]], width: int, label: str, first_row: int) -> None:
    for number, row in enumerate(rows, first_row):
        if len(row) > width and "".join(row[width:]).strip() and not row[0].startswith("#"):
            raise InputError(
                f"{label}, row {number} has {len(row)} cells, but the header has {width}. "
                "Name every column, and quote cells that hold the separator, such as a decimal comma."
            )

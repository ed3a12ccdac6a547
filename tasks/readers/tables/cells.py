"""A table of any file format, and the text of its cells."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.notes import quoted

HEAD_ROWS = 300

_TOTAL = re.compile(
    r"(grand |sub-? ?|daily |monthly )?(totals?|sum|summe|gesamt|totaal|totale|average|mean)\b:?", re.I
)


@dataclass(frozen=True)
class Rows:
    """A batch of consecutive rows, held by column. `first_row` is its first row's number in the file."""

    first_row: int
    size: int
    columns: dict[int, pa.Array]

    def text(self, column: int, row: int) -> str:
        return cell_text(self.columns[column][row].as_py())


@dataclass(frozen=True)
class Table:
    """A delimited text, a sheet or a Parquet file.

    `head` is the first rows as text, titles and header included. `batches(skip, width, columns)` starts
    a new pass over the rows after the first `skip`, which must have no more than `width` cells.
    """

    label: str
    head: list[list[str]]
    batches: Callable[[int, int, Sequence[int]], Iterator[Rows]]
    form: str
    separator: str = ""
    sheet: str = ""
    skip_rows: int = 0  # rows that cannot be the header

    def rows(self) -> Iterator[list[str]]:
        """Yield every row as text. This is meant for small tables."""
        width = max(map(len, self.head))
        yield self.head[0] + [""] * (width - len(self.head[0]))
        for batch in self.batches(1, width, range(width)):
            for row in zip(*(column.to_pylist() for column in batch.columns.values()), strict=True):
                yield [cell_text(cell) for cell in row]


def text_batch(first_row: int, rows: list[list[str]], columns: Sequence[int]) -> Rows:
    """Build a batch from rows of text. Cells that a short row lacks are null."""
    arrays = {
        column: pa.array([(row[column] or None) if column < len(row) else None for row in rows], pa.string())
        for column in columns
    }
    return Rows(first_row, len(rows), arrays)


def memory_table(source: Table, rows: list[list[str]]) -> Table:
    """Return a table of these rows, in place of `source`."""

    def batches(skip: int, _width: int, columns: Sequence[int]) -> Iterator[Rows]:
        yield text_batch(skip + 1, rows[skip:], columns)

    return replace(source, head=rows[:HEAD_ROWS], batches=batches)


def cell_text(value: object) -> str:
    """Return any cell as trimmed text that parses back to the same value."""
    if isinstance(value, str):
        text = value.strip()
        return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text
    if value is None or value != value:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        # With exactly three decimals, the point could be taken for a thousands mark.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return str(value)


def encoded(column: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """Return a column's distinct values, which may include null, and each row's index into them."""
    if not pa.types.is_dictionary(column.type):
        column = pc.dictionary_encode(column)
    values, indices = column.dictionary, column.indices
    if indices.null_count:
        indices = pc.fill_null(indices, len(values))
        values = pa.concat_arrays([values, pa.nulls(1, values.type)])
    return values, indices.to_numpy()


def distinct(column: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """Return a column's distinct values as text, and each row's index into them."""
    values, indices = encoded(column)
    return [cell_text(value) for value in values.to_pylist()], indices


def among(column: pa.Array, labels: Iterable[str]) -> NDArray[np.bool_]:
    """Return which cells hold one of these labels, in any letter case."""
    texts, rows = distinct(column)

    def bare(text: str) -> str:
        return re.sub(r"^(\d+)\.0+$", r"\1", plain(text).strip().casefold())

    wanted = set(map(bare, labels))
    return np.array([bare(text) in wanted for text in texts], bool)[rows]


def plain(text: str) -> str:
    """Replace full-width and other look-alike characters with the usual ones."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "").strip()


@lru_cache(maxsize=2**14)
def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents: "UsageDate (UTC)" gives usage, date, utc.

    The list is cached, so it must not be changed.
    """
    name = re.sub(r"(?i)(k|m)?(wh|varh|vah)", lambda unit: unit[0].lower().title(), plain(name))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    name = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def find_name(names: Sequence[str], name: str) -> int | None:
    """Return the place of a name: spelt so, or else in any case and spacing, or else with a unit after it."""
    if name in names:
        return names.index(name)
    for spelt in (names, [re.sub(r" \([^(]*\)$", "", own) for own in names]):
        if (wanted := "".join(words(name))) and wanted in (bare := ["".join(words(own)) for own in spelt]):
            return bare.index(wanted)
    return None


def is_total(text: str) -> bool:
    """Whether a cell labels a row of totals."""
    return bool(_TOTAL.match(text))


def identifier(text: str, where: str) -> str:
    """Strip what spreadsheets wrap an id in: '0042 and ="0042" become 0042, and 42.0 becomes 42."""
    if text.isalnum():
        return text
    if re.fullmatch(r"\d([.,]\d+)?[Ee]\+\d+", text):
        raise InputError(
            f"{where}: the id {quoted(text)} has lost digits, as long numbers do in a spreadsheet. "
            "Export the file again with that column as text."
        )
    wrapped = re.fullmatch(r"""'([\d=+@-].*)|="(.*)"|(\d+)\.0""", text)
    return unicodedata.normalize("NFC", wrapped[wrapped.lastindex or 0] if wrapped else text)

"""Walk through everything that an input file holds: members of archives, and sheets of workbooks."""

import re
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TypeVar
from urllib.parse import unquote

from tasks.readers.detect.known import Format, with_known_form
from tasks.readers.notes import DoubtError, Notes, OtherContentError
from tasks.readers.tables.cells import Table
from tasks.readers.tables.formats import open_tables
from tasks.readers.tables.headers import id_key
from tasks.readers.tables.shaping import shaped
from tasks.readers.tables.text import opening
from tasks.readers.tables.unpacking import Member, unpack
from tasks.store.filesystem import InputFile

Content = TypeVar("Content")

# This matches XML or JSON. JSON below a comment or a code fence matches too, so that the error names JSON.
_DOCUMENT = re.compile(r"<[?!\w]|((//|```).*\s+)?(\{|\[\s*[{\]])")
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# A sheet with such a title holds a period of the same home's data, not another home.
_PERIOD = re.compile(
    r"(?i)(sheet|tabelle|feuil|hoja|data|usage|week|q|part|page)? ?\d{0,2}|(19|20)\d\d([-_ .]?\d\d){0,2}"
    rf"|{MONTH}[-_ ]?\d*"
)


def read_members(
    file: InputFile,
    options: Format,
    notes: Notes,
    read_document: Callable[[Member, str], None],
    read_table: Callable[[Member, Table, Format, str], None],
) -> None:
    """Call `read_document` with each XML or JSON text and its opening, and `read_table` with each table.

    `read_table` gets the table as its mapping shapes it, that mapping, and the sheet's title if that names a
    home or station, or else "". A member with other content is skipped with a warning, if another is read.
    """
    skipped: list[OtherContentError] = []
    found = 0
    with closing(unpack(file)) as sources:
        for source in sources:
            try:
                start = opening(source, options) if source.kind == "text" else ""
                if _DOCUMENT.match(start):
                    read_document(source, start)
                    keys = ["where", "unless", *["scale"] * (not start.startswith("<"))]
                    if unused := [key for key in keys if getattr(options, key)]:
                        notes.warn(f"{options.section}.{unused[0]} is for tables, and was not applied.")
                    found += 1
                    continue
                tables = open_tables(source, options, notes)
            except OtherContentError as error:
                skipped.append(error)
                continue
            alike = [table for table in tables if sum(map(any, table.head)) > 20]
            for table in tables:
                try:
                    is_own = len(alike) > 1 and not _PERIOD.fullmatch(table.sheet)
                    own = with_known_form(table, options, notes)
                    notes.used = own.stated
                    read_table(source, shaped(table, own, notes), own, table.sheet if is_own else "")
                    notes.end_table()
                    found += 1
                except OtherContentError as error:
                    skipped.append(error)
    if not found:
        raise type(skipped[-1])(" ".join(map(str, skipped[:3])), *skipped[-1].choices)
    for reason in skipped[:10]:
        notes.warn(f"Not read: {str(reason).removeprefix(file.url).lstrip('/, ')}")
    notes.mapping = (notes.mapping or {}) | options.stated
    notes.count("Further members not read", len(skipped[10:]))


def partition_id(label: str, keys: Sequence[str]) -> str | None:
    """Return the id in a folder name such as premise_id=42/, as partitioned Parquet has, or None."""
    folders = re.findall(r"([^/=]+)=([^/]+)/", label)
    return next((unquote(value) for name, value in folders if id_key(name) in keys), None)


def only_table(
    file: InputFile, read: Callable[[Table, Format], Content], notes: Notes, options: Format
) -> Content:
    """Return what `read` makes of the file's one table on which it does not raise OtherContentError."""
    found: list[tuple[Table, Content]] = []

    def refuse(source: Member, _start: str) -> None:
        raise OtherContentError(f"{source.label} is XML or JSON. Save it as CSV, xlsx or Parquet.")

    def read_table(_source: Member, table: Table, own: Format, _sheet: str) -> None:
        found.append((table, read(table, own)))
        notes.fact("format", table.form)

    read_members(file, options.for_file(file.url), notes, refuse, read_table)
    if len(found) > 1:
        sheets = [{"sheet": table.sheet} for table, _ in found if table.sheet and options.section]
        edit = "keep only one of them"
        remedy = options.remedy("sheet", edit) if sheets else f"{edit.capitalize()}."
        first, second = (table.label for table, _ in found[:2])
        raise DoubtError(f"Both {first} and {second} could be meant. {remedy}", *sheets)
    return found[0][1]

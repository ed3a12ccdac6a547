"""Columns that a mapping does not use, but that would change what its rows mean."""

import re
from collections.abc import Collection

from tasks.readers.notes import Notes, listing, quoted
from tasks.readers.options import Keys, TableFormat
from tasks.readers.tables.cells import words
from tasks.readers.tables.headers import Header, is_dated, is_unnamed, vocabulary

_STATUS = vocabulary(
    "status state quality valid validity invalid flag qc scenario model version cancelled canceled deleted "
    "type kind test outcome result"
)
_FILLERS = vocabulary("code data read reading event row record value is in use temp temperature load")
_VOID = re.compile(r"(?i)cancel|\bvoid|delet|reject|invalid|error|\bbad|suspect|\btest|abort|fail|draft")
_MULTIPLIER = re.compile(r"\bmult|\bscal(e|ing|ar)|constant|\b[cp]t ratio|^((k|meter|conversion) )?factor$")
_EXPONENT = re.compile(r"power ?of ?(ten|10)|exponent")
# A row of these kinds acts on a home, so any column that sorts their rows into a few groups is in doubt.
_STRICT = ("events_format", "participation_format")
_DESCRIBES = vocabulary(
    "id name number no serial cohort program programme note notes comment remark source file address city "
    "zip "
    "feeder station zone tz timezone day weekday season mode"
)


def check_unused(
    header: Header, used: Collection[int | None], options: TableFormat, notes: Notes
) -> list[int]:
    """Note and return the columns that are not read. Warn of any that may change what its rows mean."""
    chosen = [words(name) for name in (options.where or {}) | (options.unless or {})]
    unused = [c for c, name in enumerate(header.names) if c not in used and not is_unnamed(name)]
    unused = [c for c in unused if header.words[c] not in chosen]
    if shown := header.shown([c for c in unused if header.cells(c)]):
        notes.fact("columns not used", shown)
    factors = [
        c for c in unused if any(own.search(" ".join(header.words[c])) for own in (_MULTIPLIER, _EXPONENT))
    ]
    for column in unused:
        parts = set(header.words[column])
        if column in factors:
            _check_factor(header, column, options, notes)
        elif options.section in _STRICT and any(
            is_dated(cell) or ":" in cell[1:3] for cell in header.cells(column)[:5]
        ):
            _doubt(
                f"The times in {header.shown([column])} were not read",
                "name that column for its role",
                header,
                column,
                options,
                notes,
            )
        elif (parts & _STATUS and parts <= _STATUS | _FILLERS) or (
            options.section in _STRICT and _sorts_rows(header, column)
        ):
            _check_labels(header, column, options, notes)
    return [column for column in unused if column not in factors]


def _sorts_rows(header: Header, column: int) -> bool:
    labels = set(header.cells(column))
    is_label = labels <= {"0", "1"} or not header.holds_numbers(column)
    return is_label and len(labels) < 7 and _DESCRIBES.isdisjoint(header.words[column])


def _doubt(
    what: str, remedy: str, header: Header, column: int, options: TableFormat, notes: Notes, *choices: Keys
) -> None:
    text = f"{what}. If that is wrong, {remedy}; if not, list it in {options.section}.ignore_columns."
    notes.doubt(text, {"ignore_columns": [header.names[column]]}, *choices)


def _check_factor(header: Header, column: int, options: TableFormat, notes: Notes) -> None:
    labels, is_exponent = header.labels(column), bool(_EXPONENT.search(" ".join(header.words[column])))
    if options.scale is None and not all(re.fullmatch(rf"{1 - is_exponent}([.,]0*)?", own) for own in labels):
        one = [float(own) for own in labels if len(labels) == 1 and re.fullmatch(r"-?\d{1,6}(\.\d+)?", own)]
        choices = [
            {"scale": 10**own if is_exponent else own}
            for own in one
            if (abs(own) < 13 if is_exponent else own)
        ]
        remedy = f"set {options.section}.scale" if choices else "do that in the export"
        what = f"The values were not scaled by {header.shown([column])} ({listing(labels)})"
        _doubt(what, remedy, header, column, options, notes, *choices)


def _check_labels(header: Header, column: int, options: TableFormat, notes: Notes) -> None:
    labels, name = header.labels(column), header.names[column]
    labels += [""] * (len(labels) == 1 and any(not row[column] for row in header.sample))
    if len(labels) > 1 or any(map(_VOID.search, labels)):
        choices = ({"where": (options.where or {}) | {name: [own]}} for own in labels[:6])
        what = f"Every row was read, whatever its {quoted(name)} ({listing(list(filter(None, labels)))})"
        _doubt(what, f"keep some with {options.section}.where", header, column, options, notes, *choices)

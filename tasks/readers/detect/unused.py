"""Columns that a mapping does not use, but that would change what its rows mean."""

import re
from collections.abc import Collection

from tasks.readers.notes import Notes, listing, quoted
from tasks.readers.options import Keys, TableFormat
from tasks.readers.tables.cells import words
from tasks.readers.tables.headers import Header, is_unnamed, vocabulary

_STATUS = vocabulary(
    "status state quality valid validity invalid flag qc scenario model version cancelled canceled deleted "
    "type kind test outcome result"
)
_FILLERS = vocabulary("code data read reading event row record value is in use temp temperature load")
_VOID = re.compile(r"(?i)cancel|void|delet|reject|invalid|error|\bbad|suspect|\btest|abort|fail|draft")
_MULTIPLIER = re.compile(r"multipl|\bscal(e|ing|ar)|constant|\b[cp]t ratio|^((k|meter|conversion) )?factor$")


def check_unused(
    header: Header, used: Collection[int | None], options: TableFormat, notes: Notes
) -> list[int]:
    """Note and return the columns that are not read. Warn of any that holds a status or a multiplier."""
    chosen = [words(name) for name in (options.where or {}) | (options.unless or {})]
    unused = [c for c, name in enumerate(header.names) if c not in used and not is_unnamed(name)]
    unused = [c for c in unused if header.words[c] not in chosen]
    if shown := header.shown([c for c in unused if header.cells(c)]):
        notes.fact("columns not used", shown)
    for column in unused:
        name, parts, section = header.names[column], set(header.words[column]), options.section
        ignored: Keys = {"ignore_columns": [name]}
        if _MULTIPLIER.search(" ".join(header.words[column])) and options.scale is None:
            if labels := [text for text in header.labels(column) if not re.fullmatch(r"1([.,]0*)?", text)]:
                is_one = len(header.labels(column)) == 1 and re.fullmatch(r"\d+(\.\d+)?", labels[0])
                notes.doubt(
                    f"The values were not multiplied by {quoted(name)} ({listing(labels)}). If they should "
                    "be, "
                    + (f"set {section}.scale." if is_one else "do that in the export.")
                    + f" If not, list it in {section}.ignore_columns.",
                    ignored,
                    *([{"scale": float(labels[0])}] if is_one else []),
                )
        elif parts & _STATUS and parts <= _STATUS | _FILLERS:
            labels = header.labels(column)
            marked = len(labels) == 1 and any(not row[column] for row in header.sample)
            if len(labels) > 1 or marked or any(map(_VOID.search, labels)):
                notes.doubt(
                    f"Every row was read, whatever its {quoted(name)} ({listing(labels)}). Set "
                    f"{section}.where "
                    f"to keep only some, or list that column in {section}.ignore_columns.",
                    ignored,
                    *(
                        {"where": (options.where or {}) | {name: [own]}}
                        for own in [*labels[:6], *[""] * marked]
                    ),
                )
    return [column for column in unused if not _MULTIPLIER.search(" ".join(header.words[column]))]

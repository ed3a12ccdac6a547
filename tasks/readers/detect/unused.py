"""Columns and titles that a mapping does not use, but that would change what its rows mean."""

import re
from collections.abc import Collection

from tasks.readers.notes import Notes, listing, quoted
from tasks.readers.options import Keys, TableFormat
from tasks.readers.tables.cells import find_name
from tasks.readers.tables.headers import Header, is_dated, is_unnamed, vocabulary

_STATUS = vocabulary(
    "status state quality valid validity invalid flag qc scenario model version cancelled canceled deleted "
    "type kind test outcome result"
)
_AREAS = vocabulary("zone area region")
_KIND_OF_ROW = re.compile(
    r"(?i)actual|observed|measured|forecast(ed)?|predicted|simulated|void|deleted|invalid"
)
_FILLERS = vocabulary("code data read reading event row record value is in use temp temperature load")
_VOID = re.compile(r"(?i)cancel|\bvoid|delet|reject|invalid|error|\bbad|suspect|\btest|abort|fail|draft")
_NOT_ASKED = re.compile(r"(?i)\bcontrol\b|hold.?out|held out|called off|not (sent|called|dispatched)")
_MULTIPLIER = re.compile(
    r"\bmult|\bscal(e|ing|ar)\b(?! to)|constant|^[cpv]t( ratio)?$|\b[cp]t ratio|derat|^allowed$"
    r"|^((k|meter|conversion) )?factor$"
)
_EXPONENT = re.compile(r"power ?of ?(ten|10)|exponent")
_FACTOR_ABOVE = (
    r"(?:multipl\w+|scal(?:e|ing) factor|meter constant|[cp]t ratio)\W+(?:by )?(\d{1,6}(?:\.\d+)?)"
)
# A row of these kinds acts on a home, so any column that sorts their rows into a few groups is in doubt.
_STRICT = ("events_format", "participation_format")
_DESCRIBES = vocabulary(
    "id name number no serial cohort program programme note notes comment remark source file address city "
    "zip feeder station zone tz timezone day weekday season mode"
)


def check_unused(
    header: Header, used: Collection[int | None], options: TableFormat, notes: Notes
) -> list[int]:
    """Note and return the columns that are not read. Warn of any that may change what its rows mean."""
    chosen = [find_name(header.names, name) for name in (options.where or {}) | (options.unless or {})]
    unused = [c for c, name in enumerate(header.names) if c not in (*used, *chosen) and not is_unnamed(name)]
    if shown := header.shown([c for c in unused if header.cells(c)]):
        notes.fact("columns not used", shown)
    factors = header.matching(_MULTIPLIER) + header.matching(_EXPONENT)
    is_strict = options.section in _STRICT
    for column in unused:
        cells = header.cells(column)
        if column in factors:
            _check_factor(header, column, options, notes)
        elif is_strict and any(is_dated(cell) or ":" in cell[1:3] for cell in cells[:5]):
            what = f"The times in {header.shown([column])} were not read"
            _doubt(what, "name that column for its role", header.names[column], options, notes)
        elif _is_status(header, column, options) or (is_strict and _sorts_rows(header, column)):
            _check_labels(header, column, options, notes)
    if options.scale is None and (said := header.remark(_FACTOR_ABOVE)) and float(said[1]) not in (0, 1):
        doubt = f"The values were not scaled by {quoted(said[0])}. Set {options.section}.scale, to 1 if so."
        notes.doubt(doubt, {"scale": 1}, {"scale": float(said[1])})
    return [column for column in unused if column not in factors]


def _is_status(header: Header, column: int, options: TableFormat) -> bool:
    """Whether a column's name, or one of its first labels, says what kind of row each is."""
    parts = set(header.words[column])
    names = _STATUS | _AREAS if options.section == "system_load_format" else _STATUS
    is_named = parts & names and parts <= names | _FILLERS
    return bool(is_named or any(map(_KIND_OF_ROW.fullmatch, set(header.cells(column)))))


def _sorts_rows(header: Header, column: int) -> bool:
    """Whether a column puts the rows into a few groups, or says of some that they never happened."""
    labels = set(header.cells(column))
    if header.holds_numbers(column) and not labels <= {"0", "1"}:
        return False
    is_group = len(labels) < 7 and _DESCRIBES.isdisjoint(header.words[column])
    if is_group or len(labels) > 100:  # Nearly every row has a label of its own, such as a serial number.
        return is_group
    return any(_VOID.search(own) or _NOT_ASKED.search(own) for own in header.labels(column))


def _doubt(what: str, remedy: str, name: str, options: TableFormat, notes: Notes, *choices: Keys) -> None:
    text = f"{what}. If that is wrong, {remedy}; if not, list it in {options.section}.ignore_columns."
    notes.doubt(text, {"ignore_columns": [name]}, *choices)


def _check_factor(header: Header, column: int, options: TableFormat, notes: Notes) -> None:
    labels, is_exponent = header.labels(column), column in header.matching(_EXPONENT)
    if options.scale is None and not all(re.fullmatch(rf"{1 - is_exponent}([.,]0*)?", own) for own in labels):
        number = r"-?\d|-?1[0-2]" if is_exponent else r"-?(?=.*[1-9])\d{1,6}(\.\d+)?"
        one = [float(own) for own in labels if len(labels) == 1 and re.fullmatch(number, own)]
        choices = [{"scale": 10**own if is_exponent else own} for own in one]
        remedy = f"set {options.section}.scale" if choices else "do that in the export"
        what = f"The values were not scaled by {header.shown([column])} ({listing(labels)})"
        _doubt(what, remedy, header.names[column], options, notes, *choices)


def _check_labels(header: Header, column: int, options: TableFormat, notes: Notes) -> None:
    labels, name = header.labels(column), header.names[column]
    labels += [""] * (len(labels) == 1 and any(not row[column] for row in header.sample))
    if len(labels) > 1 or any(map(_VOID.search, labels)):
        what = f"Every row was read, whatever its {quoted(name)} ({listing(list(filter(None, labels)))})"
        remedy = f"keep some with {options.section}.where"
        _doubt(what, remedy, name, options, notes, *each_label(name, labels[:6], options))


def each_label(name: str, labels: list[str], options: TableFormat) -> list[Keys]:
    """Return a choice for each label in a column: to keep only its rows, of those that are kept already."""
    where = {key: own for key, own in (options.where or {}).items() if find_name([key], name) is None}
    return [{"where": where | {name: [label]}} for label in dict.fromkeys(labels)]

"""Published forms, which are known by their columns and leave units or clocks unsaid. See known.toml."""

import re
import tomllib
from datetime import timedelta, timezone
from functools import cache
from importlib.resources import files
from typing import TypeVar

from tasks.readers.notes import Notes
from tasks.readers.options import Keys, TableFormat
from tasks.readers.tables.cells import Table, words
from tasks.readers.tables.shaping import names_of

Format = TypeVar("Format", bound=TableFormat)

_LOADS = ("value_column", "actual_column")


@cache
def _forms(section: str) -> list[Keys]:
    forms: dict[str, list[Keys]] = tomllib.loads((files(__package__) / "known.toml").read_text("utf-8"))
    return forms.get(section, [])


@cache
def _pattern(glob: str) -> re.Pattern[str]:
    return re.compile(".*".join("".join(words(part)) for part in glob.split("*")))


def _named(globs: str | list[str], names: list[str]) -> list[str]:
    """Return the names that fit any of the globs, whatever their case, spaces and punctuation."""
    patterns = list(map(_pattern, names_of(globs)))
    return [name for name in names if name and any(own.fullmatch("".join(words(name))) for own in patterns)]


def with_known_form(table: Table, options: Format, notes: Notes) -> Format:
    """Return `options`, completed by the published forms that the table has. Stated keys win."""
    stated, proposed = options.stated, Keys()
    rows = [list(options.header)] if options.header else table.head[options.skip_rows or 0 :][:30]
    caution = None
    for form in _forms(options.section):
        # A form without a header of its own is known by its first lines, whatever the stated header is.
        within = table.head[:30] if "utc_offset_cell" in form else rows
        row = next((row for row in within if all(_named(glob, row) for glob in form["columns"])), None)
        cells = (cell for own in table.head[:30] for cell in own)
        if row is None or not any(re.fullmatch(form.get("cell", ".*"), cell) for cell in cells):
            continue
        own = {key: value for key, value in form.items() if key in type(options).model_fields}
        proposed |= own | {key: _columns(own, key, row) for key in own if key.endswith("_column")}
        if "utc_offset_cell" in form:
            proposed |= _fixed_zone(table.head[0][form["utc_offset_cell"] :][:1])
        notes.fact("form", form["name"])
        caution = form.get("caution")
    if caution and not stated.keys() >= {"unit", "timezone"}:
        notes.doubt(caution, {key: stated.get(key, proposed[key]) for key in ("unit", "timezone")})
    if "actual_column" in stated:
        proposed.pop("actual_rows", None)
    taken = [words(name) for key in _LOADS for name in names_of(stated.get(key))]
    for key in _LOADS:  # A column cannot be both the forecast and the actual load.
        if "actual_column" in stated or any(words(name) in taken for name in names_of(proposed.get(key))):
            proposed.pop(key, None)
    if options._inherited:
        present = [words(cell) for row in [*rows, proposed.get("header", [])] for cell in row]
        for key in (key for key in options._inherited if "column" in key or key in ("where", "unless")):
            if any(words(name) not in present for name in names_of(stated[key])):
                del stated[key]
    return options.model_validate({key: value for key, value in proposed.items() if value != []} | stated)


def _columns(form: Keys, key: str, row: list[str]) -> str | list[str]:
    times = [] if key == "time_column" else _named(form.get("time_column", []), row)
    found = [name for name in dict.fromkeys(_named(form[key], row)) if name not in times]
    return found[0] if len(found) == 1 else found


def _fixed_zone(cells: list[str]) -> Keys:
    """Return the key for a cell that gives the hours from UTC, such as -3.5, or {} for any other cell."""
    if not re.fullmatch(r"[+-]?(0?\d|1[0-4])(\.\d+)?", "".join(cells)):
        return {}
    return {"timezone": str(timezone(timedelta(minutes=round(60 * float(cells[0])))))}

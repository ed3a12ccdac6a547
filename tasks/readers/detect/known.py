"""Published forms, which are known by their columns and leave units or clocks unsaid. See known.toml."""

import tomllib
from fnmatch import fnmatchcase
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


def _named(patterns: str | list[str], names: list[str]) -> list[str]:
    """Return the names that fit any of the globs, whatever their case, spaces and punctuation."""
    globs = ["*".join("".join(words(part)) for part in glob.split("*")) for glob in names_of(patterns)]
    return [name for name in names if name and any(fnmatchcase("".join(words(name)), glob) for glob in globs)]


def with_known_form(table: Table, options: Format, notes: Notes) -> Format:
    """Return `options`, completed by the published forms that the table has. Stated keys win."""
    stated, proposed = options.stated, Keys()
    rows = [list(options.header)] if options.header else table.head[options.skip_rows or 0 :][:30]
    for form in _forms(options.section):
        row = next((row for row in rows if all(_named(glob, row) for glob in form["columns"])), None)
        if row is not None:
            own = {key: value for key, value in form.items() if key not in ("name", "columns", "caution")}
            proposed |= own | {key: _columns(own, key, row) for key in own if key.endswith("_column")}
            notes.fact("form", form["name"])
            if "caution" in form and not stated.keys() >= {"unit", "timezone"}:
                notes.doubt(form["caution"], {key: form[key] for key in ("unit", "timezone")})
    if options.section == "weather_format" and (epw := _energyplus(table)):
        proposed = epw if not options.header else {key: epw[key] for key in ("skip_rows", "timezone", "unit")}
        notes.fact("form", "EnergyPlus weather")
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
    found = [name for name in _named(form[key], row) if name not in times]
    return found[0] if len(found) == 1 else found


def _energyplus(table: Table) -> Keys:
    """Return the mapping of an EPW file, whose first line gives its clock, or {} for any other table."""
    first = table.head[0]
    if first[:1] != ["LOCATION"] or ["DATA PERIODS"] not in [row[:1] for row in table.head[7:8]]:
        return {}
    try:
        hours, minutes = divmod(round(abs(float(first[8])) * 60), 60)
    except (ValueError, IndexError, OverflowError):
        return {}
    names = {0: "year", 1: "month", 2: "day", 3: "hour ending", 6: "temp_c", 13: "ghi_w_m2", 21: "wind_m_s"}
    return {
        "skip_rows": 8,
        "header": [names.get(column, "") for column in range(22)],
        "timezone": f"UTC{'-' if first[8].startswith('-') else '+'}{min(hours, 14):02}:{minutes:02}",
        "unit": "C",
        "missing": [99.9, 999, 9999],
    }

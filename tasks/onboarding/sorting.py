"""Tell which kind of input a file is, from what it holds."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from tasks.errors import InputError
from tasks.onboarding.inspection import Inspection, read_as, with_others, with_tables
from tasks.readers.detect.known import with_known_form
from tasks.readers.members import read_members
from tasks.readers.notes import Notes, OtherContentError, UnnamedEnergyError, WeatherContentError, bare_id
from tasks.readers.options import EventsFormat, LoadFormat, MeterFormat
from tasks.readers.tables.cells import Table, words
from tasks.readers.tables.headers import id_key
from tasks.readers.tables.measures import ID_NAMES
from tasks.settings.schema import Formats
from tasks.store.filesystem import InputFile

# A file may leave these keys open, and then agrees with whatever the others of its kind show.
LOOSE_KEYS = ("day_first", "decimal")
# No home draws this many kW on average, and no system less.
_SYSTEM_KW = 200


@dataclass(frozen=True)
class Sorted:
    """A file's kind, or None if it is no input, with its reading or the reason that it has none."""

    file: InputFile
    kind: str | None
    result: Inspection | InputError


def _attempt(file: InputFile, kind: str, formats: Formats, out: Path | None) -> Inspection | InputError:
    try:
        return read_as(file, kind, formats, out)
    except InputError as error:
        return error


def _first_table(file: InputFile, formats: Formats) -> Table | None:
    """Return the file's first table of several rows, or None if it has only documents, or is unreadable."""
    tables: list[Table] = []
    with suppress(InputError):
        options = MeterFormat(encoding=formats.meter_format.encoding)
        read_members(file, options, Notes(), lambda *_: None, lambda _, table, *__: tables.append(table))
    return next((table for table in tables if len(table.head) > 3), next(iter(tables), None))


def _may_be_load(table: Table) -> bool:
    """Whether a table is in an operator's form, or speaks of load, has large numbers and names no premise."""
    if with_known_form(table, LoadFormat(), Notes()).unit:
        return True
    cells = [cell for row in table.head[:30] for cell in row]
    text = ", ".join(" ".join(words(cell)) for cell in cells)
    is_large = re.search(r"\bmwh?\b", text) or any(
        re.fullmatch(r"\d{3}[\d.,]*|\d+,\d{3}", cell) for cell in cells
    )
    has_ids = any(id_key(cell) in ID_NAMES[:-2] for cell in cells)
    is_named = re.search(r"\bload|demand|forecast|netzlast|\bmw\b(?! \d)", text)
    return bool(is_named and is_large and not has_ids)


def sort_file(file: InputFile, formats: Formats, out: Path | None = None) -> Sorted:
    """Return the first kind that fits. `out` gets the rows if the file is meter data or weather."""

    @cache
    def read(kind: str) -> Inspection | InputError:
        return _attempt(file, kind, formats, out if kind in ("meter", "weather") else None)

    def figure(kind: str, name: str) -> Any:
        return own.figures.get(name, 0) if isinstance(own := read(kind), Inspection) else 0

    def fits(kind: str) -> bool:
        """Whether the file was read as this kind, or was refused for a fault that a file of it may have."""
        return isinstance(read(kind), UnnamedEnergyError) or not isinstance(read(kind), OtherContentError)

    def is_load() -> bool:
        if not isinstance(read("system_load"), Inspection):
            is_home = 0 < figure("meter", "import_kwh") < _SYSTEM_KW * figure("meter", "hours")
            return fits("system_load") and not is_home and not figure("weather", "hours")
        return bool(figure("system_load", "first") and figure("system_load", "peak_kw") > _SYSTEM_KW)

    def is_events() -> bool:
        """Readings may have a start, an end and an offset too, but they last at most an hour."""
        is_readings = fits("meter") or fits("weather")
        if not isinstance(read("events"), Inspection):
            return fits("events") and not is_readings
        return bool(is_readings < figure("events", "longest_hours") < 36)

    def has_event_times() -> bool:
        """Whether its rows last some hours, as no readings do, though it lacks a known column of offsets."""
        times_alone = formats.model_copy(update={"events_format": EventsFormat(everyone=True, offset_f=1)})
        found = _attempt(file, "events", times_alone, None)
        if not (
            isinstance(found, Inspection) and 1 < float(str(found.figures.get("longest_hours", 0))) <= 12
        ):
            return False
        return not (
            fits("participation") or figure("weather", "hours") >= 24 or re.search("kwh|outage", text)
        )

    def is_participation() -> bool:
        """A premises file may have a date and a status too, but then its homes have dates of their own."""
        rows, homes, dates = (figure("participation", name) for name in ("rows", "premises", "events"))
        return bool(rows and (dates == 1 or rows > homes)) and not re.search(
            "feeder|station" if "event" in text else "feeder|station|enrol", text
        )

    def is_series(kind: str) -> bool:
        """A thermostat's log has temperatures too, but of rooms. A damaged file fails alike as any kind."""
        if re.search("thermostat|setpoint", text) and not re.search(
            r"out(door|side)|k?wh\b|\bkw|usage", text
        ):
            return False
        return fits(kind) and bool(table or str(read(kind)) != str(read("premises")))

    def is_premises() -> bool:
        """A list of ids that says nothing that a plan uses may be any report, such as one for billing."""
        if not isinstance(found := read("premises"), Inspection):
            return fits("premises")
        says = [figure("premises", name) for name in ("stations", "feeders", "own_terms")]
        return any(says) or "columns" in found.mapping or bool(found.notes.doubts) or "available" in text

    table = _first_table(file, formats)
    text = " ".join(" ".join(row) for row in table.head[:30]).lower() if table else ""
    tests: dict[str, Callable[[], object]] = {
        "events": lambda: (
            (re.search("offset|setback|delta|adjust|change|degrees", text) and is_events())
            or (re.search("event|thermostat|setpoint|°", text) and has_event_times())
        ),
        "system_load": lambda: table and _may_be_load(table) and is_load(),
        "meter": lambda: is_series("meter"),
        "weather": lambda: is_series("weather"),
        "participation": is_participation,
        "premises": lambda: table and is_premises(),
        "feeders": lambda: table and fits("feeders"),
    }
    if kind := next((kind for kind, test in tests.items() if test()), None):
        return Sorted(file, kind, read(kind))
    return Sorted(file, None, read("weather" if isinstance(read("meter"), WeatherContentError) else "meter"))


def beside_others(found: Sorted, alike: Sequence[Sorted], formats: Formats) -> Sorted:
    """Read again a file whose dates or numbers fit two orders or marks, if its fellows all show which."""
    shown = [own.result.mapping for own in alike if isinstance(own.result, Inspection)]
    for key in LOOSE_KEYS:
        values = {mapping[key] for mapping in shown if key in mapping}
        if len(values) == 1 and (keys := {key: min(values)}) in getattr(found.result, "choices", ()):
            options = getattr(formats, f"{found.kind}_format").replacing(keys)
            formats = formats.model_copy(update={options.section: options})
            found = replace(found, result=_attempt(found.file, str(found.kind), formats, None))
    return found


def is_other_list(found: Sorted, homes: Collection[str], formats: Formats) -> bool:
    """Whether a file that passed for premises names none of these homes, nor a programme's terms."""
    head = table.head if (table := _first_table(found.file, formats)) else []
    terms = "premise|feeder|circuit|station|available|enrol|opt|medic|consent|support|thermostat"
    has_homes = any(bare_id(cell) in homes for row in head for cell in row if cell)
    return not (has_homes or re.search(terms, str(head[:10]).lower()))


def inspect_file(
    file: InputFile, formats: Formats, kind: str | None = None, out: Path | None = None
) -> Inspection:
    """Read a file as `kind`, or as the kind that it looks like. A refusal lists the tables that would do."""
    found = None if kind else sort_file(file, formats, out)
    kind = found.kind if found else kind
    if found and not (out and kind not in (None, "meter", "weather")):
        result = found.result
    else:
        result = _attempt(file, str(kind), formats, out)
    if isinstance(result, Inspection):
        return with_others(file, result, formats)
    raise with_tables(
        result, file, kind or ("weather" if "weather_format" in str(result) else "meter"), formats
    )

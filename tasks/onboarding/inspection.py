"""`setback inspect`: how a file is read, and each other way in which it could be."""

import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import tomlkit

from tasks.errors import InputError
from tasks.onboarding.hours import Figures, Write
from tasks.onboarding.kinds import KINDS
from tasks.readers.notes import DoubtError, Notes
from tasks.readers.options import Keys, TableFormat
from tasks.readers.tables.shaping import names_of
from tasks.settings.schema import Formats
from tasks.spreadsheet import safe_text
from tasks.store.filesystem import InputFile

_FIRST_ROWS = 5
_MOST_READINGS = 14
# Each other reading costs a pass over the file, so they are tried only on files up to this size.
_TRIED_BYTES = 32 * 2**20
# These keys gain an entry with each doubt that is settled.
_CUMULATIVE = {"columns", "channels", "statuses", "where"}
_LABELS = {
    "import_kwh": "import (kWh)",
    "export_kwh": "export (kWh)",
    "mean_temp_f": "mean (°F)",
    "peak_kw": "peak (kW)",
    "total_limit_kw": "sum of limits (kW)",
    "hours": "complete hours",
}


@dataclass(frozen=True)
class Inspection:
    """One reading of one file. `first_rows` are the first of those that `--out` gets."""

    kind: str
    figures: Figures
    notes: Notes
    first_rows: list[list[object]]
    others: tuple["Inspection", ...] = ()

    @property
    def mapping(self) -> Keys:
        """The keys that were used, in the form and order of the format table."""
        table: TableFormat = getattr(Formats(), f"{self.kind}_format")
        return table.model_validate(self.notes.mapping or {}).stated

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.notes.warnings

    def to_json(self) -> dict[str, object]:
        return {
            "kind": self.kind,
            **self.figures,
            "format": self.mapping,
            "first_rows": [dict(zip(KINDS[self.kind].columns, row, strict=True)) for row in self.first_rows],
            "understood": {label.replace(" ", "_"): text for label, text in self.notes.facts},
            "warnings": list(self.warnings),
            "other_readings": [{"format": other.mapping, **other.figures} for other in self.others],
        }

    def rows(self) -> list[tuple[str, str]]:
        """Return (label, text) pairs to print in the terminal, without the warnings."""
        return [("kind", self.kind.replace("_", " ")), *self.notes.facts, *self._figures()]

    def _figures(self) -> Iterator[tuple[str, str]]:
        for key, value in self.figures.items():
            text = f"{round(value, 3):,}" if isinstance(value, int | float) else str(value or "none")
            yield _LABELS.get(key, key.replace("_", " ")), text.replace("T", " ").replace(":00Z", " UTC")

    def as_choice(self) -> str:
        """Return the format table under a comment that says what it gives."""
        figures = ", ".join(
            f"{label} {text}" for label, text in self._figures() if text != "0" and label != "last"
        )
        first = ", ".join(str(cell) for row in self.first_rows[:1] for cell in row if cell != "")
        remarks = [figures, f"first row: {first}", *(f"Warning: {text}" for text in self.notes.doubts)]
        return "\n".join([*map(comment, remarks), format_table(self.kind, self.mapping)])


def comment(text: str) -> str:
    return "# " + "".join(char if char.isprintable() else "?" for char in text)


def key_lines(keys: Keys) -> list[str]:
    """Return keys as lines of TOML, each on one line."""
    lines = []
    for key, value in keys.items():
        if isinstance(value, dict):
            value, inline = tomlkit.inline_table(), value
            value.update(inline)
        lines.append(f"{key} = {tomlkit.item(value).as_string()}")
    return lines


def format_table(kind: str, keys: Keys) -> str:
    return "\n".join([f"[{kind}_format]", *key_lines(keys)])


def read_as(file: InputFile, kind: str, formats: Formats, out: Path | None = None) -> Inspection:
    """Read a file as a run would. `out` gets its rows as CSV."""
    if out and out.exists() and Path(file.url).exists() and out.samefile(file.url):
        raise InputError(f"--out {out} is the file being read. Choose another name.")
    first_rows: list[list[object]] = []
    with _writer(out, KINDS[kind].columns) as write:

        def keep_first(rows: Iterable[Iterable[object]]) -> None:
            rows = iter(rows)
            first = [list(row) for row in islice(rows, _FIRST_ROWS - len(first_rows))]
            first_rows.extend(first)
            if write:
                write(
                    [safe_text(own) if isinstance(own, str) else own for own in row]
                    for row in chain(first, rows)
                )

        figures, notes = KINDS[kind].read(
            file, formats.timezone, getattr(formats, f"{kind}_format"), keep_first
        )
    return Inspection(kind, figures, notes, first_rows)


def with_others(file: InputFile, found: Inspection, formats: Formats) -> Inspection:
    """Return `found` with the other readings that its warnings allow."""
    others = [
        own
        for own in readings(file, found.kind, formats, found.notes.choices)
        if own.mapping != found.mapping
    ]
    return replace(found, others=tuple(others))


def readings(file: InputFile, kind: str, formats: Formats, choices: Iterable[Keys]) -> list[Inspection]:
    """Return the readings that these choices give. One that does not work on the file is left out."""
    return list(islice(_tried(file, kind, formats, choices, 3), _MOST_READINGS * (file.size <= _TRIED_BYTES)))


def _tried(
    file: InputFile, kind: str, formats: Formats, choices: Iterable[Keys], depth: int
) -> Iterator[Inspection]:
    options: TableFormat = getattr(formats, f"{kind}_format").for_file(file.url)
    for keys in choices if depth else ():
        if "ignore_columns" in keys:
            keys = keys | {
                "ignore_columns": names_of(options.ignore_columns) + names_of(keys["ignore_columns"])
            }
        own = formats.model_copy(update={options.section: options.replacing(keys)})
        try:
            yield read_as(file, kind, own)
        except DoubtError as error:
            further = [more for more in error.choices if more.keys() - (keys.keys() - _CUMULATIVE)]
            yield from _tried(file, kind, own, further, depth - 1)
        except InputError:
            continue


def with_tables(error: InputError, file: InputFile, kind: str, formats: Formats) -> InputError:
    """Return the error, followed by the format table of each reading that it leaves open."""
    if not (found := readings(file, kind, formats, getattr(error, "choices", ()))):
        return error
    lead = "Each of these tables reads the file. Paste the right one into the settings:"
    return InputError("\n\n".join([str(error), lead, *(own.as_choice() for own in found)]))


@contextmanager
def _writer(out: Path | None, header: tuple[str, ...]) -> Iterator[Write | None]:
    """Yield a function that writes CSV rows to `out`. The file appears only once it is complete."""
    if out is None:
        yield None
        return
    in_place = out.exists() and not out.is_file()  # such as /dev/stdout
    target = out if in_place else out.with_name(f".{out.name}.{os.getpid()}.tmp")
    try:
        stream = target.open("w", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out {out} cannot be written ({error.strerror}). Choose another path.") from error
    try:
        with stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(header)
            yield writer.writerows
        if not in_place:
            target.replace(out)
    finally:
        if not in_place:
            target.unlink(missing_ok=True)

"""Mappings across files and over time: which a file was read by, and where they disagree."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product

from tasks.digest import digest
from tasks.readers import READER_VERSION
from tasks.readers.notes import Notes, listing
from tasks.readers.options import Keys, TableFormat
from tasks.settings import OPEN_METEO, Settings
from tasks.store.filesystem import InputFile
from tasks.store.history.log import Staging
from tasks.store.history.sources import Contents, Source
from tasks.store.listing import find_files

# Files of one folder that differ in these keys hold different things, or say it differently.
_ALWAYS_SHOWN = ("layout", "id_column", "export_column", "timezone", "everyone", "sum_rows")
_SHOWN_IF_NEEDED = ("unit", "stamp", "day_first", "decimal", "value_column")


def fingerprint(timezone: str, options: TableFormat, path: str, version: int = READER_VERSION) -> str:
    """Return a fingerprint of how the file at `path` is read. When it changes, the file is read again."""
    return digest(version, timezone, options.for_file(path).model_dump(exclude_defaults=True))


def with_mapping(contents: Contents, options: TableFormat, file: InputFile, notes: Notes) -> Contents:
    keys = {"stated": options.for_file(file.url).stated, "mapping": notes.mapping or {}}
    return contents.model_copy(update={name: json.dumps(own) for name, own in keys.items()})


def unlike_files(section: str, read: Mapping[str, tuple[Keys, Keys]]) -> list[str]:
    """Warn of files that were detected differently from most of those with the same stated keys.

    `read` has each file's stated keys and its whole mapping, oldest first.
    """
    odd: dict[str, list[str]] = {}
    forms = {json.dumps(stated): stated for stated, _ in read.values()}
    for form, key in product(forms.values(), (*_ALWAYS_SHOWN, *_SHOWN_IF_NEEDED)):
        values = {
            name: json.dumps(used[key], ensure_ascii=False) if key in used else "none"
            for name, (stated, used) in read.items()
            if used != stated == form and key not in stated and (key in used or key in _ALWAYS_SHOWN)
        }
        counts = Counter(value.casefold() for value in values.values())
        usual = max(values.values(), key=lambda value: counts[value.casefold()], default="")
        for name in (name for name, value in values.items() if value.casefold() != usual.casefold()):
            odd.setdefault(name, []).append(f"{key} is {values[name]}, not {usual}")
    by_difference: dict[str, list[str]] = {}
    for name, differences in odd.items():
        by_difference.setdefault("; ".join(differences), []).append(name)
    return [
        f"{listing(names)}: detected differently from the other files ({difference}). Check it with `setback "
        f"inspect`, and state its form under [[{section}.files]]."
        for difference, names in by_difference.items()
    ]


def unmatched_globs(options: TableFormat, paths: Sequence[str]) -> list[str]:
    return [
        f'No file matches "{form.match}" in [[{options.section}.files]]. Correct it, or remove that table.'
        for form in options.files
        if not any(map(form.matches, paths))
    ]


def mapping_warnings(settings: Settings, sources: Sequence[Source], staged: Staging) -> list[str]:
    """Return the warnings about how the meter and weather sources in use were read."""
    warnings, inputs = [], settings.inputs
    for kind, options, named in (
        ("meter", settings.meter_format, [inputs.meter]),
        ("weather", settings.weather_format, [inputs.weather, inputs.forecast]),
    ):
        own = [source for source in sources if source.kind == kind]
        warnings += _of_one_kind(settings.timezone, options, own, staged)
        if options.files:
            files = (find_files(paths, f"inputs.{kind}") for paths in named if paths and paths != OPEN_METEO)
            paths = [file.url for found in files for file in found] + [source.file for source in own]
            warnings += unmatched_globs(options, paths)
    return warnings


def _of_one_kind(
    timezone: str, options: TableFormat, sources: Sequence[Source], staged: Staging
) -> list[str]:
    """Warn of files that are unlike the others, and of kept readings that a changed mapping cannot reach."""
    sources = [source for source in sources if source.options]  # A service's replies have no mapping.
    present = {
        source.file: (json.loads(source.contents.stated), json.loads(source.contents.mapping))
        for source in sorted(filter(staged.is_present, sources), key=lambda source: source.modified)
        if source.contents.mapping
    }
    names = Counter(path.rpartition("/")[2] for path in present)
    short = {
        path if names[name := path.rpartition("/")[2]] > 1 else name: own for path, own in present.items()
    }
    warnings = unlike_files(options.section, short)
    stale = [own for own in sources if not staged.is_present(own) and _is_stale(own, timezone, options)]
    if stale:
        warnings.append(
            f"The history keeps {sum(own.contents.readings for own in stale):,} readings from "
            f"{listing(list(dict.fromkeys(own.name for own in stale)))}, since removed or overwritten, as "
            f"they were read before [{options.section}] or timezone changed. If that reading was wrong, put "
            "the files back, or set inputs.keep_removed = false. If it was right, state their form under "
            f"[[{options.section}.files]]."
        )
    return warnings


def _is_stale(source: Source, timezone: str, options: TableFormat) -> bool:
    """Whether the settings would now read the file differently. Pinning what was detected does not."""

    def was_read_by(keys: TableFormat) -> bool:
        versions = range(1, READER_VERSION + 1)
        return any(source.options == fingerprint(timezone, keys, source.file, own) for own in versions)

    if not source.contents.mapping:
        return not was_read_by(options)
    then, now = json.loads(source.contents.stated), options.for_file(source.file).stated
    used = type(options).model_validate(json.loads(source.contents.mapping)).stated
    if "timezone" in used.keys() - now.keys() and not was_read_by(type(options).model_validate(then)):
        return True  # Its stamps were read on a local clock that the settings no longer have.
    # A file whose dates or numbers were never in doubt is the same whatever these two keys say.
    used = {key: now[key] for key in ("day_first", "decimal") if key in now} | {"scale": 1} | used
    return not then.keys() <= now.keys() or any(used.get(key) != value for key, value in now.items())

"""`setback init`: sort a folder's files, and write the settings that read them."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tasks.errors import InputError
from tasks.onboarding.inspection import Inspection, comment, key_lines, readings
from tasks.onboarding.kinds import KINDS
from tasks.onboarding.sorting import LOOSE_KEYS, Sorted, beside_others, is_other_list, sort_file
from tasks.readers.options import Keys
from tasks.settings.schema import Formats
from tasks.store.filesystem import InputFile
from tasks.store.listing import find_files
from tasks.store.objects import MARKER

logger = logging.getLogger(__name__)

SETTINGS = "setback.toml"
_ONE_FILE = ("premises", "feeders")
_GOAL = """# The reduction to hold. `setback run --kw 20 --window 16:00-19:00` gives it for one day.
# [goal]
# kw = 20
# window = "16:00-19:00"
"""
_FORMATS = (
    "# How the files were read. Correct any key that is wrong; `setback inspect FILE` shows its effect."
)

Forms = dict[
    str, tuple[Keys, list[str]]
]  # the keys to pin and the comments on them, by a file's name or glob


@dataclass(frozen=True)
class Started:
    """The settings file that was written, and the files by their paths from its folder."""

    config: Path
    taken: dict[str, str]  # each file's key in [inputs]
    left: dict[str, str]  # why each other file was left
    warnings: list[str]
    date: str | None  # a day that the files are enough to plan


def start(folder: Path, formats: Formats) -> Started:
    """Write `setback.toml` in `folder`. Nothing is written if it exists, or if no plan could be made."""
    folder = Path(os.path.abspath(folder.expanduser()))  # noqa: PTH100
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds your files.")
    if os.path.lexists(config := folder / SETTINGS):
        raise InputError(f"{config} exists, and is left as it is. Move it away to start again.")
    names = {file: Path(file.url).relative_to(folder).as_posix() for file in _candidates(folder)}
    inputs, left = defaultdict[str, list[Sorted]](list), {}
    for file, name in names.items():
        logger.debug("Reading %s", name)
        found = sort_file(file, formats)
        if found.kind:
            inputs[found.kind].append(found)
        else:
            left[name] = _why_left(found)
    for files in inputs.values():
        files[:] = [
            own if isinstance(own.result, Inspection) else beside_others(own, files, formats) for own in files
        ]
    homes = {
        home for own in inputs["meter"] if isinstance(own.result, Inspection) for home in own.result.notes.ids
    }
    for own in [own for own in inputs["premises"] if is_other_list(own, homes, formats)]:
        inputs["premises"].remove(own)
        left[names[own.file]] = "It is a list, but names no home of the meter files."
    _set_forecasts_apart(inputs, names)
    _require_enough(folder, inputs, names, left)
    keys = [key for key in ("meter", "weather", "forecast", *list(KINDS)[2:]) if inputs[key]]
    paths = {key: _paths(folder, [names[own.file] for own in inputs[key]], key) for key in keys}
    lines = ["# Written by `setback init`. docs/settings.md lists every setting."]
    lines += [*key_lines({"timezone": formats.timezone}), "", "[inputs]"]
    for line, named in zip(key_lines(paths), paths.values(), strict=True):
        lines.append(line + "    # Add later files to this list." * isinstance(named, list))
    lines += ["", _GOAL, _FORMATS]
    for kind in KINDS:
        forms = Forms()
        for key in (key for key in keys if key.replace("forecast", "weather") == kind):
            pinned = {names[own.file]: _pinned(own, formats) for own in inputs[key]}
            forms |= _by_glob(pinned, paths[key], folder)
        lines += _format_tables(kind, forms)
    with config.open("x", encoding="utf-8") as stream:
        stream.write("\n".join(lines))
    taken = {names[own.file]: key for key, files in inputs.items() for own in files}
    warnings = [
        f"{names[own.file]}: {text}" for files in inputs.values() for own in files for text in _warnings(own)
    ]
    return Started(
        config, taken, left, warnings + _overlaps(inputs["weather"], names), _last_day(inputs, formats)
    )


def _candidates(folder: Path) -> list[InputFile]:
    """Return the folder's files in order of name, without those of a store."""
    files = sorted(find_files(str(folder), "DIR"), key=lambda file: file.url)
    stores = tuple(file.url.removesuffix(MARKER) for file in files if file.name == MARKER)
    return [file for file in files if not file.url.startswith(stores)]


def _reason(found: Sorted) -> str:
    """Return why a file was refused, as a sentence without its path."""
    reason = str(found.result).removeprefix(found.file.url)
    if not reason.startswith((" ", ", ", ": ")):
        return reason
    return f"It{reason}" if reason.startswith(" ") else reason[2:3].upper() + reason[3:]


def _why_left(found: Sorted) -> str:
    is_stray = re.match(
        r'It (has no column of timestamps|is not text)|Row \d+: "\D*" in column', _reason(found)
    )
    return "It is not a table of any input." if is_stray else _reason(found)


def _warnings(found: Sorted) -> Sequence[str]:
    if isinstance(found.result, Inspection):
        return found.result.warnings
    return [f"A run will stop at this file. {_reason(found)}"]


def _set_forecasts_apart(inputs: dict[str, list[Sorted]], names: dict[InputFile, str]) -> None:
    """Move the weather files that are forecasts, by their times of issue or else by their names."""

    def is_forecast(own: Sorted) -> bool:
        facts = dict(own.result.notes.facts) if isinstance(own.result, Inspection) else {}
        said = " ".join([names[own.file], facts.get("format", ""), facts.get("value columns", "")])
        return "issues" in facts or "forecast" in said.lower()

    if observed := [own for own in inputs["weather"] if not is_forecast(own)]:
        inputs["forecast"], inputs["weather"] = list(filter(is_forecast, inputs["weather"])), observed


def _require_enough(
    folder: Path, inputs: dict[str, list[Sorted]], names: dict[InputFile, str], left: dict[str, str]
) -> None:
    for kind in ("meter", "weather"):
        if not inputs[kind]:
            seen = [f"{names[own.file]}: taken for {key}." for key, files in inputs.items() for own in files]
            seen += [f"{name}: {why}" for name, why in left.items()]
            lack = (
                f"{folder} has no {kind} file, so nothing was written. Add one, or see why one is not read "
                f"with `setback inspect FILE --as {kind}`."
            )
            raise InputError("\n".join([lack, *seen[:30]]))
    for kind in _ONE_FILE:
        if len(inputs[kind]) > 1:
            both = " and ".join(names[own.file] for own in inputs[kind][:2])
            raise InputError(
                f"Both {both} list {kind}, and a run takes one such file. Join them, or move one away."
            )


def _paths(folder: Path, names: list[str], key: str) -> str | list[str]:
    """Return a folder or glob that names just these files and will find later ones, or else a list."""
    if key in _ONE_FILE:
        return names[0]
    opening = os.path.commonprefix(names)  # noqa: RUF071
    stem = re.sub(r"\d[\d_. -]*$", "", opening) if len(names) > 1 else ""
    ending = Path(names[0]).suffix
    wanted = {str(folder / name) for name in names}
    patterns = [os.path.commonpath([Path(name).parent for name in names])]
    patterns += [f"{glob.escape(stem)}*{ending}"] * bool(
        stem.rpartition("/")[2] or (names[0][len(stem) :][:1].isdigit() and len(names) > 1)
    )
    for pattern in filter(None, patterns):
        pattern = pattern if pattern[0] != "*" else f"[0-9]{pattern}"
        try:
            if {file.url for file in find_files(str(folder / pattern), key)} == wanted:
                return pattern
        except InputError:
            continue
    return names[0] if len(names) == 1 else names


def _pinned(own: Sorted, formats: Formats) -> tuple[Keys, list[str]]:
    """Return the keys to pin for a file, and comments on those that are in doubt, which are not pinned."""
    if not isinstance(own.result, Inspection):
        found = readings(own.file, str(own.kind), formats, getattr(own.result, "choices", ()))
        lines = [line for one in found[:6] for line in ["", *one.as_choice().splitlines()] if line[:1] != "["]
        return {}, [comment(line.removeprefix("# ")).rstrip() for line in [_warnings(own)[0], *lines]]
    keys, comments = own.result.mapping, []
    # A pinned zone would silence the checks of a file's clock, so the local one is left to be the default.
    keys = {key: value for key, value in keys.items() if (key, value) != ("timezone", formats.timezone)}
    for doubt, choices in own.result.notes.doubts.items():
        keys = {key: value for key, value in keys.items() if not any(key in choice for choice in choices)}
        comments += [comment(doubt), *(comment(line) for choice in choices[:4] for line in key_lines(choice))]
    return keys, comments


def _by_glob(pinned: Forms, paths: str | list[str], folder: Path) -> Forms:
    """Return one input's forms by the glob that matches them: one for all its files, if they are alike."""
    first = next(iter(pinned.values()))
    if isinstance(paths, str) and paths not in pinned and all(own == first for own in pinned.values()):
        return {f"{glob.escape(paths)}/**" if (folder / paths).is_dir() else paths: first}
    return {glob.escape(name): own for name, own in pinned.items()}


def _format_tables(kind: str, forms: Forms) -> list[str]:
    """Return the keys that all the forms share as the kind's table, and the rest under each one's glob."""
    if not any(keys or comments for keys, comments in forms.values()):
        return []
    mappings, remarks = zip(*forms.values(), strict=True)
    shared = {
        key: value for key, value in mappings[0].items() if all(own.get(key) == value for own in mappings)
    }
    for key in LOOSE_KEYS:
        if len(values := {keys[key] for keys in mappings if key in keys}) == 1 and all(mappings):
            shared[key] = values.pop()
    if kind == "weather":  # A forecast that is added later would take the clock of the observations.
        shared.pop("timezone", None)
    common = remarks[0] if all(own == remarks[0] for own in remarks) else []
    lines = [f"[{kind}_format]", *key_lines(shared), *common, ""] if shared or common else []
    for match, (keys, comments) in forms.items():
        own = {key: value for key, value in keys.items() if key not in shared}
        # A file below a folder needs a table of its own, or it would take that of its namesake above.
        if own or comments != common or any(match.endswith(f"/{other}") for other in forms):
            lines += [
                f"[[{kind}_format.files]]",
                *key_lines({"match": match} | own),
                *comments[len(common) :],
                "",
            ]
    return lines


def _overlaps(weather: Sequence[Sorted], names: dict[InputFile, str]) -> list[str]:
    """Warn if a short weather file begins well inside a longer one, as an unmarked forecast would."""
    spans = {names[own.file]: own.result.figures for own in weather if isinstance(own.result, Inspection)}
    return [
        f"{short} was taken for observed weather, and overlaps {long}. If it is a forecast, move it to "
        "inputs.forecast."
        for short, own in spans.items()
        for long, other in spans.items()
        if int(str(own["hours"])) < int(str(other["hours"])) / 2
        and str(other["first"]) < str(own["first"])[:10] < str(other["last"])[:10]
    ][:3]


def _last_day(inputs: dict[str, list[Sorted]], formats: Formats) -> str | None:
    """Return the day after the readings end, or else the last whole day that has weather."""
    ends = [
        [own.result.figures["last"] for own in inputs[key] if isinstance(own.result, Inspection)]
        for key in ("meter", "forecast" if inputs["forecast"] else "weather")
    ]
    if not all(map(any, ends)):
        return None
    meter, weather = (
        pd.Timestamp(max(map(str, filter(None, own)))).tz_convert(formats.timezone) for own in ends
    )
    return str(min(meter + pd.Timedelta(days=1), weather - pd.Timedelta(hours=23)).date())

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
from tasks.onboarding.sorting import Sorted, sort_file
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
        if found.kind in (None, "participation"):
            left[name] = _why_left(found)
        else:
            inputs[str(found.kind)].append(found)
    _set_forecasts_apart(inputs, names)
    _require_enough(folder, inputs, names, left)
    lines = ["# Written by `setback init`. docs/settings.md lists every setting."]
    lines += [*key_lines({"timezone": formats.timezone}), "", "[inputs]"]
    for key in (key for key in ("meter", "weather", "forecast", *list(KINDS)[2:]) if inputs[key]):
        paths = _paths(folder, [names[own.file] for own in inputs[key]], key)
        lines += [
            key_lines({key: paths})[0] + "    # Add later files to this list." * isinstance(paths, list)
        ]
    lines += [
        "",
        _GOAL,
        "# How the files were read. Correct any key that is wrong; `setback inspect FILE` shows its effect.",
    ]
    for kind in KINDS:
        lines += _format_tables(kind, inputs[kind] + inputs["forecast"] * (kind == "weather"), names, formats)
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
    if found.kind:
        return "It holds participation, which plans do not use."
    is_stray = re.match("It (has no column of timestamps|is not text)", _reason(found))
    return "It is not a table of any input." if is_stray else _reason(found)


def _warnings(found: Sorted) -> Sequence[str]:
    if isinstance(found.result, Inspection):
        return found.result.warnings
    return [f"A run will stop at this file. {_reason(found)}"]


def _set_forecasts_apart(inputs: dict[str, list[Sorted]], names: dict[InputFile, str]) -> None:
    """Move the weather files that are forecasts, by their times of issue or else by their names."""

    def is_forecast(own: Sorted) -> bool:
        facts = dict(own.result.notes.facts) if isinstance(own.result, Inspection) else {}
        said = " ".join(
            [
                names[own.file],
                facts.get("format", ""),
                facts.get("value columns", ""),
            ]
        )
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
            raise InputError(
                "\n".join(
                    [
                        f"{folder} has no {kind} file, so nothing was written. Add one, or see why one is "
                        f"not read with `setback inspect FILE --as {kind}`.",
                        *seen[:30],
                    ]
                )
            )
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
        options = [
            line
            for one in found[:6]
            for line in ["", *one.as_choice().splitlines()]
            if not line.startswith("[")
        ]
        return {}, [
            comment(_warnings(own)[0]),
            *(line if line.startswith("#") else comment(line).rstrip() for line in options),
        ]
    keys, comments = own.result.mapping, []
    # A pinned zone would silence the checks of a file's clock, so the local one is left to be the default.
    keys = {key: value for key, value in keys.items() if (key, value) != ("timezone", formats.timezone)}
    for doubt, choices in own.result.notes.doubts.items():
        keys = {key: value for key, value in keys.items() if not any(key in choice for choice in choices)}
        comments += [comment(doubt), *(comment(line) for choice in choices[:4] for line in key_lines(choice))]
    return keys, comments


def _format_tables(
    kind: str, files: Sequence[Sorted], names: dict[InputFile, str], formats: Formats
) -> list[str]:
    """Return the keys that all the files share as the kind's table, and the rest under each file's name."""
    pinned = {names[own.file]: _pinned(own, formats) for own in files}
    if not any(keys or comments for keys, comments in pinned.values()):
        return []
    # Dates that fit either order, and whole numbers, agree with what the other files show.
    loose = [keys for keys, _ in pinned.values() if keys]
    first = next(iter(pinned.values()))[0]
    shared = {
        key: value
        for key, value in first.items()
        if all(keys.get(key) == value for keys, _ in pinned.values())
    }
    for key in ("day_first", "decimal"):
        if len(values := {keys[key] for keys in loose if key in keys}) == 1 and len(loose) == len(pinned):
            shared[key] = values.pop()
    remarks = [comments for _, comments in pinned.values()]
    common = remarks[0] if all(own == remarks[0] for own in remarks) else []
    lines = [f"[{kind}_format]", *key_lines(shared), *common, ""] if shared or common else []
    for name, (keys, comments) in pinned.items():
        own = {key: value for key, value in keys.items() if key not in shared}
        if own or comments != common:
            lines += [
                f"[[{kind}_format.files]]",
                *key_lines({"match": glob.escape(name)} | own),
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

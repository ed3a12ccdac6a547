"""Loads settings from a TOML file and SETBACK_* variables, and explains mistakes in the user's terms."""

import difflib
import logging
import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource

from tasks.errors import InputError
from tasks.readers import read_text
from tasks.readers.notes import Notes
from tasks.settings.goal import PEAK, day_goal, overlay_goals
from tasks.settings.schema import Formats, Settings, SettingsFile
from tasks.store.listing import find_file

logger = logging.getLogger(__name__)

Model = TypeVar("Model", bound=BaseModel)

_PREFIX = "SETBACK_"
_CONFIG_VARIABLE = "SETBACK_CONFIG"
# What word processors and web pages put in place of plain quotes and spaces.
_TYPOGRAPHY = str.maketrans({"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\xa0": " "})


class _Environment(Settings, BaseSettings):  # type: ignore[misc]
    """The settings as a `BaseSettings`, which pydantic-settings needs to look up environment variables."""


def settings_path(config: str | Path | None) -> Path:
    """Return the settings file's path: `config`, else $SETBACK_CONFIG, else ./setback.toml."""
    return Path(config or os.environ.get(_CONFIG_VARIABLE) or "setback.toml").expanduser().absolute()


def load_settings(
    config: str | Path | None = None, kw: float | str | None = None, window: str | None = None
) -> Settings:
    """Read and check the settings, which may have no goal.

    Variables such as SETBACK_EFFORT__BUDGET override the file, and `kw` and `window` override both.
    """
    return _load(settings_path(config), day_goal(kw, window), {})


def load_peak_settings(config: str | Path | None, kw: float | str | None = None) -> Settings:
    """Load the settings for choosing days, which need name no meter or weather files."""
    return _load(settings_path(config), day_goal(kw, None), {"meter": "unused", "weather": "unused"})


def _load(path: Path, own_goal: dict[str, Any], inputs: dict[str, str]) -> Settings:
    file, variables = _read(path, notes := Notes()), _from_environment()
    goal = overlay_goals(file.get("goal", {}), variables.get("goal", {}), own_goal)
    settings = _validate(
        Settings, _overlay({"inputs": inputs}, _overlay(file, variables)) | {"goal": goal}, path
    )
    settings._file = SettingsFile(tuple(notes.about(path.name)), path.parent)
    return settings


def load_planning_settings(config: str | Path | None, kw: float | str | None, window: str | None) -> Settings:
    """Load the settings with which to plan a day, and refuse them if they have no whole goal."""
    settings = load_settings(config, kw, window)
    require_goal(settings, settings_path(config))
    return settings


def require_goal(settings: Settings, path: Path, *, scheduled: bool = False) -> None:
    """Raise InputError unless there is a whole goal. A `scheduled` run has no options to take one from."""
    goal = settings.goal
    if goal.kw and goal.window == PEAK:
        require_peaks(settings)
        return
    if goal.kwh is not None or goal.cap_kw is not None or goal.flat_window:
        return
    if goal.kw:
        cause, options, keys = "The goal has no window", "--window 16:00-20:00", 'window = "16:00-20:00"'
    elif goal.window:
        cause, options, keys = "The goal has a window but no kW", "--kw 120 or --kw max", "kw = 120"
    else:
        cause, options = "There is no goal", "--kw 120 --window 16:00-20:00"
        keys = 'kw = 120 and window = "16:00-20:00"'
    in_file = f"{keys} under [goal] in {path}"
    if scheduled:
        raise InputError(f"{cause}, so the daily run could not plan. Write, for example, {in_file}.")
    raise InputError(f"{cause}. Give, for example, {options}, or write {in_file}.")


def require_peaks(settings: Settings) -> None:
    """Raise InputError unless the settings allow days to be chosen."""
    if settings.inputs.system_load is None:
        raise InputError(
            "Choosing days needs the system's load. Name its file in inputs.system_load, with the columns "
            "timestamp, forecast_mw and actual_mw."
        )
    hours, allowed = settings.peaks.hours, set(settings.contract.allowed_hours)
    if not any(allowed.issuperset(range(first, first + hours)) for first in allowed):
        raise InputError(
            f"peaks.hours is {hours}, but contract.allowed_hours has not so many in a row. Lower the one, or "
            "widen the other."
        )


def load_formats(config: str | Path | None, timezone: str | None) -> Formats:
    """Load the time zone and file formats for `inspect`. The settings file may be incomplete or absent."""
    path = settings_path(config)
    values = _overlay(_read(path, Notes()) if config or path.is_file() else {}, _from_environment())
    if timezone is not None:
        values["timezone"] = zone_alone(timezone).timezone
    return _validate(Formats, {key: values[key] for key in Formats.model_fields if key in values}, path)


def zone_alone(timezone: str) -> Formats:
    return _validate(Formats, {"timezone": timezone}, Path("--timezone"))


def _validate(model: type[Model], values: dict[str, Any], path: Path) -> Model:
    try:
        return model.model_validate(values, context=path.parent)
    except ValidationError as error:
        # A misspelt key explains a missing one, so it is listed first. The original error is not chained,
        # because it may quote a secret.
        found = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(f"{path}: {' '.join(map(_explain, found[:3]))}") from None


def _read(path: Path, notes: Notes) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(
            f"There is no settings file at {path}. Name yours with --config, or have "
            "`setback init DIR --timezone TZ` write one for your files."
        )
    return _fold_case(_parse(path, notes), Settings, path)


def _parse(path: Path, notes: Notes) -> dict[str, Any]:
    text = read_text(find_file(str(path), "--config"), notes)
    for warning in notes.about(str(path)):
        logger.warning("%s", warning)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = text.translate(_TYPOGRAPHY)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, write decimals with a point, "
            "write paths with / and give each key once."
        ) from None


def _fold_case(table: dict[str, Any], model: type[BaseModel], path: Path) -> dict[str, Any]:
    """Lower the case of setting names, but not of names that users choose, such as stations."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = key.lower()
        if name in folded:
            raise InputError(f"{path}: {name} is given twice, in different letter case. Remove one.")
        inner = _table_of(model, name)
        folded[name] = _fold_case(value, inner, path) if inner and isinstance(value, dict) else value
    return folded


def _table_of(model: type[BaseModel], name: str) -> type[BaseModel] | None:
    kind = model.model_fields[name].annotation if name in model.model_fields else None
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _from_environment() -> dict[str, Any]:
    for variable in os.environ:
        name = variable.removeprefix(_PREFIX).split("__")[0].lower()
        if (
            variable.startswith(_PREFIX)
            and variable != _CONFIG_VARIABLE
            and name not in Settings.model_fields
        ):
            # Not an error: other tools set variables by a service's name, such as SETBACK_PORT.
            logger.warning("%s is no setting and is ignored. Nested keys take two underscores.", variable)
    try:
        return EnvSettingsSource(
            _Environment, env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
        )()
    except ValueError as error:
        raise InputError(f"A {_PREFIX}* variable cannot be read: {error}. Write lists as JSON.") from None


def _overlay(base: dict[str, Any], top: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _overlay(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in top.items()
    }


def setting_names(model: type[BaseModel] = Settings, prefix: str = "") -> list[str]:
    """Return the dotted name of every setting."""
    names = []
    for name in model.model_fields:
        inner = _table_of(model, name)
        names += setting_names(inner, f"{prefix}{name}.") if inner else [prefix + name]
    return names


def _explain(detail: ErrorDetails) -> str:
    key = ".".join(part for part in detail["loc"] if isinstance(part, str))
    variable = _PREFIX + key.replace(".", "__").upper()
    label = f"{key} (from {variable})" if variable in os.environ else key
    if detail["type"] == "missing":
        return f"{label} is required. Add it."
    if detail["type"] == "extra_forbidden":
        names = setting_names()
        names += {name.partition(".")[0] for name in names}
        misplaced = [name for name in names if name.split(".")[-1] == key.split(".")[-1]]
        close = misplaced or difflib.get_close_matches(key, names, n=1)
        remedy = (
            f"Did you mean {' or '.join(close)}?" if close else "Remove it; docs/settings.md lists them all."
        )
        return f"{label} is not a setting. {remedy}"
    if detail["type"] == "model_type":
        return f"{label} is a table. Write [{key}] on a line, with its keys below."
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    return f"{label}: {message}." if key else f"{message}."

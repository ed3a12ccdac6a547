"""The settings that say how files are read. docs/data.md explains each."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, ClassVar, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from tasks.errors import InputError

# Raise it with any change that makes a file read differently: stored files are then read again.
READER_VERSION = 3


def parse_zone(name: str) -> tzinfo:
    """Return the zone for an IANA name, or for a fixed offset such as "UTC-06:00"."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = next((zone for zone in available_timezones() if zone.lower() == name.lower()), None)
        example = hint or "America/Chicago"
        raise ValueError(f'"{name}" is not a time zone. Use a name such as "{example}"') from None


def checked_zone(name: str | None) -> tzinfo | None:
    """Return the named zone, or None without a name. An unknown name raises InputError."""
    try:
        return parse_zone(name) if name else None
    except ValueError as error:
        raise InputError(f"timezone: {error}.") from None


def _valid_zone(name: str) -> str:
    parse_zone(name)
    return name


def _valid_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding. Use a name such as "utf-8" or "cp1252"') from None
    return codecs.lookup(name).name


_Zone = Annotated[str, AfterValidator(_valid_zone)]
_Encoding = Annotated[str, AfterValidator(_valid_encoding)]
# A variable such as SETBACK_METER_FORMAT__VALUE_COLUMN=1 arrives as a number.
_Name = Annotated[str, Field(coerce_numbers_to_str=True)]
_Names = _Name | tuple[_Name, ...]
Meaning = Literal["available", "unavailable", "ignore"] | tuple[_Name, ...]


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class TableFormat(Options):
    """The format settings that meter, weather and event files have in common."""

    section: ClassVar[str] = ""

    id_column: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    value_column: _Names | None = None
    timezone: _Zone | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: _Encoding | None = None
    sheet: str | None = None

    def remedy(self, setting: str, edit: str) -> str:
        """Return an error's closing advice: to make `edit`, or to use `setting` if this section has it."""
        if self.section and setting.split()[0] in type(self).model_fields:
            return f"Set {self.section}.{setting} in the settings, or {edit}."
        return f"{edit[0].upper()}{edit[1:]}."


class EventsFormat(TableFormat):
    section: ClassVar[str] = "events_format"


class MeterFormat(TableFormat):
    """`[meter_format]`."""

    section: ClassVar[str] = "meter_format"

    layout: Literal["long", "row_per_day", "column_per_home"] | None = None
    unit: Literal["kWh", "Wh", "MWh", "kW", "W", "MW"] | None = None
    stamp: Literal["start", "end"] | None = None
    minutes: int | None = Field(default=None, ge=1, le=60)
    export_column: _Names | None = None
    named_by: Literal["file", "folder"] | None = None
    channel_column: str | None = None
    channels: dict[str, Literal["import", "export", "ignore"]] = {}


class WeatherFormat(TableFormat):
    """`[weather_format]`, for observed weather and forecasts alike."""

    section: ClassVar[str] = "weather_format"

    unit: Literal["F", "C", "K"] | None = None
    missing: tuple[float, ...] = ()
    sunshine_column: str | None = None
    sunshine_stamp: Literal["start", "end", "instant"] | None = None


class PremisesFormat(Options):
    """`[premises_format]`. Each column has a meaning, or the list of values that let a home be asked."""

    columns: dict[str, Meaning] = {}

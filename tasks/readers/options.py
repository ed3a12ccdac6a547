"""Mappings: the format tables that say how files are read. docs/data.md explains each key."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from fsspec.utils import glob_translate
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tasks.errors import InputError

# Raise it with any change that makes a file read differently: stored files are then read again.
READER_VERSION = 4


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


def _valid_time_format(text: str) -> str:
    if not re.search("%[a-zA-Z]", text) or re.search(r"%[^aAbBdfHIjmMpSyYzZ%]|(%[a-zA-Z]).*\1", text):
        raise ValueError('write it with the codes of strptime, each once, like "%d/%m/%Y %H:%M"')
    return text


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("it would turn every value into 0. Remove it")
    return scale


def wind_unit(text: object) -> object:
    """Return the usual spelling of the unit of wind speed in a name, or else the name as it is."""
    spellings = {"km/h": "km.?h|kph", "mph": "mp.?h", "knots": "kn(ots?)?|kts?", "m/s": "m.?s|mps"}
    found = (unit for unit, own in spellings.items() if re.search(rf"(?i)(?<![a-z])({own})\b", str(text)))
    return next(found, text)


def _labels(value: object) -> object:
    return [str(label) for label in (value if isinstance(value, list | tuple) else [value])]


_Zone = Annotated[str, AfterValidator(_valid_zone)]
_Encoding = Annotated[str, AfterValidator(_valid_encoding)]
# A variable such as SETBACK_METER_FORMAT__VALUE_COLUMN=1 arrives as a number.
_Name = Annotated[str, Field(coerce_numbers_to_str=True)]
_Names = _Name | tuple[_Name, ...]
_Labels = Annotated[tuple[str, ...], BeforeValidator(_labels)]
_Unit = Literal["kWh", "Wh", "MWh", "kW", "W", "MW"]
_WindUnit = Annotated[Literal["m/s", "km/h", "mph", "knots"], BeforeValidator(wind_unit)]
_Stamp = Literal["start", "end"]
Meaning = Literal["available", "unavailable", "ignore"] | tuple[_Name, ...]
Keys = dict[str, Any]  # some keys of a format table, with their values


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class TableFormat(Options):
    """The keys that every kind of file has. A key that is None is left to detection."""

    section: ClassVar[str] = ""

    id_column: _Name | None = None
    time_column: _Names | None = None
    date_column: _Names | None = None
    value_column: _Names | None = None
    timezone: _Zone | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: _Encoding | None = None
    sheet: _Name | None = None
    separator: Literal[",", ";", "\t", "|"] | None = None
    skip_rows: int | None = Field(default=None, ge=0, lt=290)
    header: tuple[_Name, ...] | None = Field(default=None, min_length=1)
    time_format: Annotated[str, AfterValidator(_valid_time_format)] | None = None
    where: dict[str, _Labels] | None = None
    unless: dict[str, _Labels] | None = None
    ignore_columns: _Names | None = None
    scale: Annotated[float, AfterValidator(_not_zero)] | None = None
    match: str | None = Field(default=None, min_length=1)
    files: tuple[Self, ...] = ()
    # The keys taken from the table above. They lapse where they name a column that the file lacks.
    _inherited: frozenset[str] = frozenset()

    @model_validator(mode="after")
    def _each_form_has_a_glob(self) -> Self:
        if any(form.files or not form.match for form in self.files):
            raise ValueError(f'give each [[{self.section}.files]] a glob, like match = "2024/*.csv"')
        return self

    @property
    def stated(self) -> Keys:
        return self.model_dump(mode="json", exclude_defaults=True, exclude={"match", "files"})

    def replacing(self, keys: Keys) -> Self:
        return self.model_validate(self.stated | keys)

    def matches(self, path: str) -> bool:
        """Whether `match` fits the end of the path."""
        glob = glob_translate((self.match or "").removeprefix("./").lstrip("/"))
        return bool(re.search(rf"(?i)(^|/){glob}", path))

    def for_file(self, path: str) -> Self:
        """Return the keys for one file: these, overlaid by the most specific of `files` that matches it."""
        if not self.files:
            return self
        forms = [form for form in self.files if form.matches(path)]
        best = max(forms, key=lambda form: len(re.sub(r"[*?]", "", form.match or "")), default=None)
        own = best.model_dump(mode="json", exclude_unset=True, exclude={"match"}) if best else {}
        merged = self.replacing(own)
        merged._inherited = frozenset(self.stated.keys() - own.keys() if best else ())
        return merged

    def remedy(self, setting: str, edit: str) -> str:
        """Return an error's closing advice: to make `edit`, or to use `setting` if this section has it."""
        if self.section and setting.split()[0] in type(self).model_fields:
            return f"Set {self.section}.{setting} in the settings, or {edit}."
        return f"{edit[0].upper()}{edit[1:]}."


class MeterFormat(TableFormat):
    section: ClassVar[str] = "meter_format"

    layout: Literal["long", "row_per_day", "column_per_home"] | None = None
    unit: _Unit | None = None
    stamp: _Stamp | None = None
    minutes: int | None = Field(default=None, ge=1, le=60)
    export_column: _Names | None = None
    named_by: Literal["file", "folder"] | None = None
    channel_column: _Name | None = None
    channels: dict[str, Literal["import", "export", "ignore"]] = {}
    missing: tuple[float, ...] = ()
    interval_columns: tuple[_Name, _Name] | None = None
    quality_column: _Name | None = None
    estimated: _Labels | None = None


class WeatherFormat(TableFormat):
    """The keys for observed weather and forecasts alike."""

    section: ClassVar[str] = "weather_format"

    unit: Literal["F", "C", "K"] | None = None
    missing: tuple[float, ...] = ()
    sunshine_column: _Name | None = None
    sunshine_stamp: Literal["start", "end", "instant"] | None = None
    stamp: _Stamp | None = None
    wind_column: _Name | None = None
    wind_unit: _WindUnit | None = None


class LoadFormat(TableFormat):
    section: ClassVar[str] = "system_load_format"

    layout: Literal["long", "row_per_day"] | None = None
    interval_columns: tuple[_Name, _Name] | None = None
    actual_column: _Names | None = None
    actual_rows: dict[str, _Labels] | None = None
    sum_rows: bool | None = None
    unit: _Unit | None = None
    stamp: _Stamp | None = None
    minutes: int | None = Field(default=None, ge=1, le=60)
    missing: tuple[float, ...] = ()


class EventsFormat(TableFormat):
    section: ClassVar[str] = "events_format"

    end_column: _Names | None = None
    duration_column: _Name | None = None
    duration_unit: Literal["minutes", "hours", "seconds"] | None = None
    everyone: bool | None = None
    offset_f: float | None = None
    mode_column: _Name | None = None
    unit: Literal["F", "C", "K"] | None = None
    stamp: _Stamp | None = None


class PremisesFormat(TableFormat):
    """Each of `columns` has a meaning, or the list of values that let a home be asked."""

    section: ClassVar[str] = "premises_format"

    columns: dict[str, Meaning] = {}
    station_column: _Name | None = None
    feeder_column: _Name | None = None


class FeedersFormat(TableFormat):
    section: ClassVar[str] = "feeders_format"

    unit: Literal["kW", "W", "MW", "kVA", "MVA"] | None = None


class ParticipationFormat(TableFormat):
    """`value_column` holds the status, and `time_column` the time of opting out."""

    section: ClassVar[str] = "participation_format"

    statuses: dict[str, Literal["took_part", "opted_out", "offline", "unknown"]] = {}

"""The settings that say how files are read. Each is needed only where a file leaves a doubt."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, ClassVar, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr

from tasks.errors import InputError

# Raise it with any change that makes a file read differently: stored files are then read again.
READER_VERSION = 1


def parse_zone(name: str) -> tzinfo:
    """The zone of an IANA name, or of a fixed offset such as "UTC-06:00"."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = next((zone for zone in available_timezones() if zone.lower() == name.lower()), None)
        raise ValueError(
            f'"{name}" is not a time zone. Use a name such as "{hint or "America/Chicago"}"'
        ) from None


def checked_zone(name: str | None) -> tzinfo | None:
    """The local zone, if one is given."""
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


def _valid_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be an http:// or https:// address")
    if parts.query or parts.username:
        raise ValueError("must hold no query or password; a key belongs in open_meteo.api_key")
    return url


_Zone = Annotated[str, AfterValidator(_valid_zone)]
_Encoding = Annotated[str, AfterValidator(_valid_encoding)]
_Url = Annotated[str, AfterValidator(_valid_url)]


class _Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class TableFormat(_Options):
    """What meter and weather files have in common."""

    section: ClassVar[str] = ""

    id_column: str | None = Field(default=None, description="The column that names the premise or station.")
    time_column: str | None = Field(
        default=None, description="The column of timestamps, or of times of day beside date_column."
    )
    date_column: str | None = Field(default=None, description="The column of dates, if times are apart.")
    value_column: str | None = Field(default=None, description="The column of readings.")
    timezone: _Zone | None = Field(
        default=None,
        description='The clock of stamps without an offset, if not the local one: "UTC", "UTC-06:00".',
    )
    day_first: bool | None = Field(default=None, description="Whether 03/04/2023 is 3 April.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    encoding: _Encoding | None = Field(default=None, description='The text encoding, such as "cp1250".')
    sheet: str | None = Field(default=None, description="The one sheet of a workbook to read.")

    def remedy(self, setting: str, edit: str) -> str:
        """The sentence that ends a message: the setting that settles a doubt, or an edit to the file."""
        if self.section:
            return f"Set {self.section}.{setting} in the settings, or {edit}."
        return f"{edit[0].upper()}{edit[1:]}."


class MeterFormat(TableFormat):
    """`[meter_format]`."""

    section: ClassVar[str] = "meter_format"

    layout: Literal["long", "row_per_day", "column_per_home"] | None = Field(
        default=None, description="How the table is laid out."
    )
    unit: Literal["kWh", "Wh", "MWh", "kW", "W", "MW"] | None = Field(
        default=None, description="The unit of the readings; kW, W and MW are mean power over the interval."
    )
    stamp: Literal["start", "end"] | None = Field(
        default=None, description="Which end of its interval a timestamp marks."
    )
    minutes: int | None = Field(
        default=None, ge=1, le=60, description="The length of an interval, where the file does not state it."
    )
    export_column: str | None = Field(default=None, description="The column of energy sent to the grid.")
    channel_column: str | None = Field(
        default=None, description="The column that tells import rows from export rows."
    )
    channels: dict[str, Literal["import", "export", "ignore"]] = Field(
        default={}, description='What the labels of the channel column mean: { "1" = "import" }.'
    )


class WeatherFormat(TableFormat):
    """`[weather_format]`, for observed weather and forecasts alike."""

    section: ClassVar[str] = "weather_format"

    unit: Literal["F", "C", "K"] | None = Field(default=None, description="The unit of the temperatures.")
    missing: tuple[float, ...] = Field(default=(), description="Numbers that stand for no reading: [-9999].")


class Coordinates(_Options):
    """Where a weather station is."""

    latitude: float = Field(ge=-90, le=90, description="Degrees north.")
    longitude: float = Field(ge=-180, le=180, description="Degrees east; negative in the Americas.")


class OpenMeteo(_Options):
    """`[open_meteo]`."""

    stations: dict[str, Coordinates] = Field(
        default={}, description="The coordinates of each station, by station_id."
    )
    endpoint: _Url | None = Field(
        default=None, description="The forecast API, if not Open-Meteo's own: https://host/v1/forecast."
    )
    archive_endpoint: _Url | None = Field(
        default=None, description="The historical weather API; by default /v1/archive beside the endpoint."
    )
    past_forecast_endpoint: _Url | None = Field(
        default=None, description="The historical forecast API, for backfills; by default the endpoint."
    )
    api_key: SecretStr | None = Field(default=None, description="The key of a commercial subscription.")
    timeout_seconds: float = Field(default=30, gt=0, description="How long to wait for an answer.")
    retries: int = Field(default=4, ge=0, le=10, description="How often a failed request is repeated.")

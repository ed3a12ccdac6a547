"""`[open_meteo]`: the stations, the weather model and the service's addresses."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr

from tasks.readers.options import Options


def _valid_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be an http:// or https:// address")
    if parts.query or parts.username:
        raise ValueError("must hold no query or password; a key belongs in open_meteo.api_key")
    return url


_Url = Annotated[str, AfterValidator(_valid_url)]


class Coordinates(Options):
    """Where a weather station is, in degrees north and east."""

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class OpenMeteo(Options):
    """The `[open_meteo]` table of the settings."""

    stations: dict[str, Coordinates] = Field(default={})
    model: str = Field(default="ecmwf_ifs", pattern=r"^\w+$")  # the one that the archive uses
    endpoint: _Url | None = None
    archive_endpoint: _Url | None = None
    past_forecast_endpoint: _Url | None = None
    previous_runs_endpoint: _Url | None = None
    single_runs_endpoint: _Url | None = None
    api_key: SecretStr | None = None
    timeout_seconds: float = Field(default=30, gt=0)
    retries: int = Field(default=4, ge=0, le=10)

"""Every setting, with its default and its limits. docs/settings.md explains them."""

import datetime as dt
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from tasks.readers.options import (
    EventsFormat,
    FeedersFormat,
    LoadFormat,
    MeterFormat,
    ParticipationFormat,
    PremisesFormat,
    WeatherFormat,
)
from tasks.settings.goal import PEAK, read_kw, read_window
from tasks.settings.open_meteo import OpenMeteo
from tasks.settings.peaks import Peaks
from tasks.settings.screening import Screening
from tasks.settings.window import Window, parse_window
from tasks.store.listing import Paths

OPEN_METEO = "open-meteo"
DEFAULT_PENALTY = (0.2,) * 24


def _zone_name(name: str) -> str:
    """Return the IANA spelling of the zone `name`, which may be in any letter case."""
    zones = {zone.lower(): zone for zone in available_timezones()}
    if name.strip().lower() not in zones:
        raise ValueError(f'"{name}" is not a time zone. Use an IANA name such as "America/Chicago"')
    return zones[name.strip().lower()]


def _locate(text: str, info: ValidationInfo) -> str:
    """Return `text` as an s3:// address, or as an absolute path resolved from the settings file's folder."""
    if not text.strip():
        raise ValueError("it is empty. Give a path or an s3:// address")
    if "://" not in text:
        return os.path.normpath((info.context or Path.cwd()) / os.path.expanduser(text.strip()))  # noqa: PTH111
    scheme, _, rest = text.strip().partition("://")
    if scheme.lower() != "s3" or not rest.strip("/"):
        raise ValueError("use a local path or s3://bucket/prefix")
    if "@" in rest.split("/")[0] or ":" in rest.split("/")[0]:
        raise ValueError("write s3://bucket/prefix, and give keys and the endpoint in the AWS_* variables")
    return f"s3://{rest.rstrip('/')}"


def _locate_each(value: Any, info: ValidationInfo) -> Paths:
    if isinstance(value, str):
        return _locate(value, info)
    if not isinstance(value, list | tuple) or not value or not all(isinstance(own, str) for own in value):
        raise ValueError("give a path in quotes, or a list of them")
    return tuple(_locate(text, info) for text in value)


def _weather_source(value: Any, info: ValidationInfo) -> Paths:
    return OPEN_METEO if str(value).strip().lower() == OPEN_METEO else _locate_each(value, info)


def _profile(value: Any, info: ValidationInfo) -> tuple[float, ...] | str:
    """Return 24 numbers by clock hour, or the location of the file that holds the profile."""
    if isinstance(value, str):
        try:
            value = [float(cell) for cell in value.strip("[] ").split(",")] if "[" in value else float(value)
        except ValueError:
            return _locate(value, info)
    numbers = value if isinstance(value, list | tuple) else [value] * 24
    if len(numbers) != 24:
        raise ValueError(
            f"it has {len(numbers)} numbers. Give one number, 24 numbers by clock hour, or a file's name"
        )
    for number in numbers:
        if type(number) not in (int, float) or not math.isfinite(number) or number < 0:
            raise ValueError(f"{number!r} is not allowed. Give numbers that are zero or more")
    return tuple(map(float, numbers))


def _day_of_year(text: str) -> str:
    try:
        return f"{dt.date.fromisoformat(f'2001-{text.strip()}'):%m-%d}"
    except ValueError:
        raise ValueError(
            f'"{text}" is not a day of every year. Write the month and day, like "05-01"'
        ) from None


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Zone = Annotated[str, AfterValidator(_zone_name)]
Location = Annotated[str, AfterValidator(_locate)]
Locations = Annotated[Paths, BeforeValidator(_locate_each)]
WeatherSource = Annotated[Paths, BeforeValidator(_weather_source)]
Profile = Annotated[tuple[float, ...] | str, BeforeValidator(_profile)]
_ANY_CASE = BeforeValidator(_lower)


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("it does not take true or false")
        if (
            isinstance(value, dict)
            and "match" in value
            and str(info.field_name).endswith("_format")
            and value["match"]
        ):
            raise ValueError(f"match belongs in a table of its own, under [[{info.field_name}.files]]")
        return value


class Inputs(_Section):
    meter: Locations
    weather: WeatherSource
    forecast: WeatherSource | None = None
    premises: Location | None = None
    events: Locations | None = None
    participation: Locations | None = None
    system_load: Locations | None = None
    feeders: Location | None = None
    lag_hours: int = Field(24, ge=0, le=24 * 28)
    keep_removed: bool = True


class Goal(_Section):
    kwh: Profile | None = None
    cap_kw: float | None = Field(None, gt=0)
    kw: Annotated[float | Literal["max"], BeforeValidator(read_kw)] | None = None
    window: Annotated[str, BeforeValidator(read_window)] | None = None
    penalty: Profile | None = DEFAULT_PENALTY
    overshoot: float = Field(1, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _a_flat_goal_needs_no_penalty(cls, given: Any) -> Any:
        return {"penalty": None} | given if isinstance(given, dict) and given.get("kw") else given

    @property
    def flat_window(self) -> Window | None:
        """The window of a goal that is given as `kw`, or None for any other and for "peak"."""
        return parse_window(self.window) if self.kw and self.window and self.window != PEAK else None

    @property
    def held_window(self) -> Window | None:
        """The window of a flat goal that has no penalty, and so is held instead of being priced."""
        return self.flat_window if self.penalty is None else None


class Effort(_Section):
    budget: float = Field(3, ge=0)
    step_f: float = Field(5, gt=0, le=15)
    compliance: float = Field(1, ge=0, le=1)


class Response(_Section):
    model: Annotated[Literal["dynamic", "steady"], _ANY_CASE] = "dynamic"


class Solver(_Section):
    qp: Annotated[Literal["auto", "mosek", "clarabel", "dual"], _ANY_CASE] = "auto"
    method: Annotated[Literal["refined", "greedy"], _ANY_CASE] = "refined"
    epsilon: float = Field(0.01, ge=0)
    max_homes: int | None = Field(None, ge=0)


class Dask(_Section):
    workers: int | None = Field(None, ge=1)
    address: str | None = Field(None, pattern=r"^[^@]+$")
    timeout_seconds: float = Field(300, gt=0)


class ContractTerms(_Section):
    max_offset_f: float = Field(4, gt=0)
    max_hours: int = Field(4, ge=1, le=25)
    resolution_f: float = Field(1, ge=0.1)
    allowed_hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] = tuple(range(24))
    max_schedules: int | None = Field(None, ge=1)
    max_homes: int | None = Field(None, ge=0)
    cost_per_home: float = Field(0, ge=0)
    precondition_f: float = Field(0, ge=0)
    precondition_hours: int = Field(1, ge=1, le=12)
    holdout: float = Field(0, ge=0, lt=1)
    max_events: int | None = Field(None, ge=1)
    max_consecutive_days: int | None = Field(None, ge=1)
    season_starts: tuple[Annotated[str, AfterValidator(_day_of_year)], ...] = Field(("01-01",), min_length=1)
    rotate: bool = True
    program_id: str = Field("setback", pattern=r"^[a-zA-Z0-9_-]{1,128}$")


class OpenAdr(_Section):
    payload: Annotated[Literal["setpoint", "level_offset", "simple"], _ANY_CASE] = "setpoint"
    targets: Annotated[Literal["cohorts", "premises"], _ANY_CASE] = "cohorts"


class Schedule(_Section):
    cron: str = "0 14 * * *"
    deployment: str = Field("setback", pattern=r"^[a-zA-Z0-9_-]+$")
    missed_after_hours: float = Field(25, ge=0.003, le=24 * 366)  # Prefect's shortest window is 10 s


class Formats(_Section):
    """The part of the settings that says how files are read."""

    timezone: Zone | None = None
    meter_format: MeterFormat = MeterFormat()
    weather_format: WeatherFormat = WeatherFormat()
    system_load_format: LoadFormat = LoadFormat()
    events_format: EventsFormat = EventsFormat()
    premises_format: PremisesFormat = PremisesFormat()
    feeders_format: FeedersFormat = FeedersFormat()
    participation_format: ParticipationFormat = ParticipationFormat()


@dataclass(frozen=True)
class SettingsFile:
    """The settings file's folder, and the warnings from reading it. Neither affects equality of settings."""

    warnings: tuple[str, ...] = field(default=(), compare=False)
    folder: Path | None = field(default=None, compare=False)


class Settings(_Section):
    """All the settings. Pass the settings file's folder as the validation context, for relative paths."""

    name: str = ""
    timezone: Zone
    store: Location = "store"
    inputs: Inputs
    goal: Goal = Goal()
    peaks: Peaks = Peaks()
    effort: Effort = Effort()
    response: Response = Response()
    solver: Solver = Solver()
    dask: Dask = Dask()
    contract: ContractTerms = ContractTerms()
    openadr: OpenAdr = OpenAdr()
    schedule: Schedule = Schedule()
    screening: Screening = Screening()
    meter_format: MeterFormat = MeterFormat()
    weather_format: WeatherFormat = WeatherFormat()
    premises_format: PremisesFormat = PremisesFormat()
    events_format: EventsFormat = EventsFormat()
    system_load_format: LoadFormat = LoadFormat()
    feeders_format: FeedersFormat = FeedersFormat()
    participation_format: ParticipationFormat = ParticipationFormat()
    open_meteo: OpenMeteo = OpenMeteo()
    _file: SettingsFile = SettingsFile()

    @model_validator(mode="after")
    def _contract_allows_an_offset(self) -> Self:
        if self.contract.resolution_f > min(self.contract.max_offset_f, self.effort.step_f):
            raise ValueError(
                "contract.resolution_f is above contract.max_offset_f or effort.step_f, so no offset can be "
                "asked. Lower it"
            )
        if 0 < self.contract.precondition_f < self.contract.resolution_f:
            raise ValueError(
                "contract.precondition_f is below contract.resolution_f. Raise it, or set it to 0"
            )
        return self

    @model_validator(mode="after")
    def _the_model_can_plan_it(self) -> Self:
        dynamic_only = {
            "goal.overshoot": self.goal.overshoot != 1,
            "contract.precondition_f": self.contract.precondition_f > 0,
            "goal.cap_kw": self.goal.cap_kw is not None,
            'goal.kw = "max"': self.goal.kw == "max",
            "inputs.feeders": self.inputs.feeders is not None,
        }
        if self.response.model == "steady" and any(dynamic_only.values()):
            used = " and ".join(key for key, is_set in dynamic_only.items() if is_set)
            raise ValueError(f'response.model = "steady" cannot plan with {used}. Remove one or the other')
        return self

    @model_validator(mode="after")
    def _there_is_at_most_one_goal(self) -> Self:
        given = [f"goal.{key}" for key in ("kwh", "cap_kw", "kw") if getattr(self.goal, key) is not None]
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} are two ways to give the goal. Remove one")
        if self.goal.window and given and not self.goal.kw:
            raise ValueError(
                f"a window goes with goal.kw or --kw, but the goal is {given[0]}. Give the kW to hold "
                "instead, or leave out the window"
            )
        if self.goal.cap_kw is not None and self.inputs.system_load is None:
            raise ValueError(
                "goal.cap_kw needs the system's load forecast. Name its file in inputs.system_load"
            )
        return self

    @model_validator(mode="after")
    def _the_contract_allows_the_window(self) -> Self:
        window, allowed = self.goal.window, sorted(set(self.contract.allowed_hours))
        if window and window != PEAK and (hour := parse_window(window).first_outside(allowed)) is not None:
            raise ValueError(
                f"the window {window} has the hour from {hour:02d}:00, but contract.allowed_hours has only "
                f"{', '.join(map(str, allowed)) or 'none'}. Choose a window within them, or widen them"
            )
        return self

    @model_validator(mode="after")
    def _the_payload_can_say_it(self) -> Self:
        contract, payload = self.contract, self.openadr.payload
        levels = math.floor(min(contract.max_offset_f, self.effort.step_f) / contract.resolution_f + 1e-9)
        if levels > (most := {"simple": 3, "level_offset": 10}.get(payload, levels)):
            raise ValueError(
                f'openadr.payload = "{payload}" has {most} levels, but the contract has {levels} sizes '
                "of offset. Raise contract.resolution_f, or lower contract.max_offset_f"
            )
        if payload == "simple" and contract.precondition_f:
            raise ValueError('openadr.payload = "simple" cannot pre-condition. Use "level_offset"')
        return self

    @property
    def has_peaks(self) -> bool:
        """Whether the programme is run for billed peaks."""
        return "peaks" in self.model_fields_set or self.goal.window == PEAK

    def feed(self, paths: Paths) -> str:
        """Return the name under which the store knows an input's files. A list keeps it as it is edited."""
        return paths if isinstance(paths, str) else f"{self._file.folder or self.store.rpartition('/')[0]}/*"

    def without_secrets(self) -> dict[str, Any]:
        """Return the settings as a manifest records them, without the API key."""
        return self.model_dump(mode="json", exclude={"open_meteo": {"api_key"}})

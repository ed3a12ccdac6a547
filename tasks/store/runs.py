"""Runs in the store: their summaries and manifests, and how they are published and found again."""

import datetime as dt
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel

from scheduling.forecast_error import ForecastError
from tasks.errors import DamagedError, InputError
from tasks.store.damage import damaged
from tasks.store.objects import FIRST_FORMAT, RECEIPTS, RUNS, Store
from tasks.store.quality import LeftOut
from tasks.store.scratch import CHECKSUM_LIST, file_sha256, list_checksums, listed_checksums
from tasks.text import figure_text

if TYPE_CHECKING:
    import pandas as pd

MANIFEST = "manifest.json"
CUBE = "forecast.zarr"
PREMISES = "premises.parquet"
PROFILE = "profile.parquet"
FEEDERS = "feeders.parquet"
PLAN_NAMES = ("dispatch", "fixed", "tailored")


class PlanSummary(BaseModel, frozen=True):
    """One plan's cost and expected reduction. The lists are by hour of the day, or of the next morning.

    `low_kwh` and `high_kwh` bound the 80% band. `model` names the response model that priced the plan.
    Whichever that was, `dynamic_kwh` and `dynamic_cost` are what the dynamic model expects over the horizon.
    """

    solver: str
    cost: float
    lower_bound: float
    enrolled: int
    enrolled_above_half: int
    seconds: float
    expected_kwh: list[float]
    low_kwh: list[float]
    high_kwh: list[float]
    prices: list[float]
    model: Literal["dynamic", "steady"] = "steady"
    after_midnight_kwh: list[float] = []
    after_midnight_low_kwh: list[float] = []
    after_midnight_high_kwh: list[float] = []
    dynamic_kwh: list[float] = []
    dynamic_cost: float | None = None
    degree_hours: float | None = None
    objective: float | None = None

    def through_next_morning(self, hours: int) -> list[list[float]]:
        """Return the expected, low and high reduction in kWh, for the day and `hours` hours after it."""
        day = self.expected_kwh, self.low_kwh, self.high_kwh
        after = self.after_midnight_kwh, self.after_midnight_low_kwh, self.after_midnight_high_kwh
        return [first + (then or [0.0] * hours) for first, then in zip(day, after, strict=True)]


class Indoors(BaseModel, frozen=True):
    """How far indoor temperatures move in the homes that take part in the dispatch plan.

    The lists go through the next morning; nine homes in ten lie between `low_f` and `high_f`. `typical_f` and
    `largest_f` are the median and the greatest of the homes' largest changes, either way.
    """

    mean_f: list[float]
    low_f: list[float]
    high_f: list[float]
    typical_f: float
    largest_f: float


class Reach(BaseModel, frozen=True):
    """Whether the dispatch plan meets the goal. `short_hours` count from the day's first hour."""

    within_reach: bool
    short_hours: list[int]
    shortfall_kwh: float
    statement: str
    peak_kw: float | None = None  # of the system with the plan, where the goal is a cap
    held_kw: float | None = None  # the plan's reduction in the window's worst hour, where the goal is flat


class Hours(BaseModel, frozen=True):
    """The day hour by hour. Temperature is the mean over premises; load is the fleet's, with its 80% band."""

    start: list[dt.datetime]
    goal_kwh: list[float]
    penalty: list[float]
    temp_f: list[float]
    load_kwh: list[float]
    load_low_kwh: list[float]
    load_high_kwh: list[float]
    system_kw: list[float] | None = None  # through the next morning, with `snapback_kw`
    snapback_kw: list[float] = []  # what yesterday's event adds to the day's first hours


class DayOffer(BaseModel, frozen=True):
    """The largest flat reduction from `start` to `end`. Every hour reaches `firm_kw` nine times in ten.

    The lists give its reduction in every hour. `snapback_kw` is the snapback's peak, `snapback_kwh` its sum.
    `feeders` is how many feeders' limits it keeps to, or None if its run was stored without them.
    """

    start: dt.datetime
    end: dt.datetime
    expected_kw: float
    firm_kw: float
    homes: int
    snapback_kw: float
    snapback_kwh: float
    expected_kwh: list[float]
    after_midnight_kwh: list[float]
    basis: str
    feeders: int | None = None

    def statement(self) -> str:
        end = f"{self.end:%H:%M}" if self.end.date() == self.start.date() else "24:00"
        return (
            f"From {self.start:%H:%M} to {end} the fleet can hold {figure_text(self.expected_kw)} kW, of "
            f"which {figure_text(self.firm_kw)} kW is firm (met nine times in ten). That takes "
            f"{self.homes:,} homes, and brings a snapback of up to {figure_text(self.snapback_kw)} kW, "
            f"{figure_text(self.snapback_kwh)} kWh in all."
        )


class FeederLoad(BaseModel, frozen=True):
    """The peak of the planned homes' load on a feeder, without and with the dispatch plan."""

    feeder: str
    homes: int
    limit_kw: float
    usual_peak_kw: float
    planned_peak_kw: float
    over: bool


class Summary(BaseModel, frozen=True):
    """The outcome of planning one day. `warnings` call for a look; `notes` say how the plan was made.

    `event_hours` count from the day's first hour. They are those with a goal or, if there are none, those in
    which a home is set back. Runs of earlier releases have none stored.
    """

    date: dt.date
    path: str
    run_id: str
    name: str
    timezone: str
    consumers: int
    excluded: int
    excluded_by_reason: dict[str, int]
    no_action_cost: float
    plans: dict[str, PlanSummary]
    cohorts: int
    goal: Reach
    hours: Hours
    weather: Literal["forecast", "observed"]
    stale_meter_data: bool
    files_read: int
    models_fitted: int
    warnings: list[str]
    notes: list[str]
    events_learned: int = 0
    held_out: int = 0
    cap_kw: float | None = None
    offer: DayOffer | None = None
    feeders_binding: int = 0
    binding_feeders: list[FeederLoad] = []  # the most heavily loaded of the binding feeders
    findings: dict[str, int] = {}
    indoors: Indoors | None = None
    event_hours: list[int] = []
    data_quality: list[LeftOut] = []
    forecast_error: ForecastError | None = None  # None if the day was planned on observed weather
    dead_thermostats: int = 0

    def in_goal_hours(self, kwh: Sequence[float]) -> float:
        """The sum of hourly figures over the hours that have a goal."""
        return sum(value for value, goal in zip(kwh, self.hours.goal_kwh, strict=False) if goal > 0)

    def in_event_hours(self, kwh: Sequence[float]) -> float:
        """The sum of hourly figures over the hours of the plan's promise."""
        return sum(kwh[hour] for hour in self.event_hours) if self.event_hours else self.in_goal_hours(kwh)

    @property
    def has_goal(self) -> bool:
        return any(goal > 0 for goal in self.hours.goal_kwh)


class StoredPosterior(BaseModel, frozen=True):
    """The posterior for cooling or heating: each parameter's median, and the covariance of their logs."""

    events: int
    medians: dict[str, float]
    covariance: list[list[float]]
    day_to_day: list[list[float]] | None = None  # None in runs of earlier releases, which kept the prior's


class Manifest(Summary, frozen=True):
    """A run's summary, with its provenance: cut-offs, settings, inputs, models and versions."""

    format: int
    created: dt.datetime
    reading_cutoff: dt.datetime
    model_cutoff: dt.datetime
    settings: dict[str, Any]
    fingerprints: dict[str, str]
    input_files: list[str]
    models: str
    versions: dict[str, str]
    response_model: dict[str, StoredPosterior] = {}

    def command(self) -> str:
        """Return the command that plans the day again, with the same goal if that was a flat one."""
        kw, window = (self.settings["goal"].get(key) for key in ("kw", "window"))
        goal = f" --kw {str(kw).removesuffix('.0')} --window {window}" if kw else ""
        return f"setback run --date {self.date}{goal}"

    def summary(self) -> Summary:
        return Summary(**{name: getattr(self, name) for name in Summary.model_fields})


class _Latest(BaseModel, frozen=True):
    format: int = FIRST_FORMAT
    run_id: str


def new_run_id() -> str:
    return f"{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:8]}"


def run_key(date: dt.date, run_id: str) -> str:
    return f"{RUNS}/{date}/{run_id}"


def publish(store: Store, date: dt.date, run_id: str, folder: Path) -> None:
    """Copy a finished run into the store, then point the day at it in one atomic write."""
    list_checksums(folder)
    store.upload(folder, run_key(date, run_id))
    # A receipt tells `prune` that a run was once published. The previous run may have been killed before it
    # wrote its own.
    with suppress(DamagedError):
        if previous := latest_run_id(store, date):
            _write_receipt(store, date, previous)
    store.write(f"{RUNS}/{date}/latest.json", _Latest(run_id=run_id).model_dump_json().encode())
    _write_receipt(store, date, run_id)


def latest_run_id(store: Store, date: dt.date) -> str | None:
    pointer = store.document(f"{RUNS}/{date}/latest.json", _Latest)
    return pointer.run_id if pointer else None


def find_run(store: Store, date: dt.date) -> Manifest | None:
    """The day's published run, if it has one."""
    run_id = latest_run_id(store, date)
    return read_manifest(store, date, run_id) if run_id else None


def require_run(store: Store, date: dt.date) -> Manifest:
    manifest = find_run(store, date)
    if manifest is None:
        raise InputError(
            f"{store.url} has no published run for {date}. Plan it with `setback run --date {date}`, or list "
            "the days with `setback show`."
        )
    return manifest


def read_manifest(store: Store, date: dt.date, run_id: str) -> Manifest:
    folder = run_key(date, run_id)
    if (manifest := store.document(f"{folder}/{MANIFEST}", Manifest)) is None:
        raise damaged(store.url, f"{folder}/{MANIFEST}", "missing")
    # The store may have been moved or copied since the run was written.
    return manifest.model_copy(update={"path": store.locate(folder)})


def published_runs(store: Store) -> list[Manifest]:
    """The published run of every day that has one, oldest day first."""
    names = [name for name in store.children(RUNS) if re.fullmatch(r"\d{4}-\d\d-\d\d", name)]
    return [manifest for name in names if (manifest := find_run(store, dt.date.fromisoformat(name)))]


def was_published(store: Store, date: dt.date, run_id: str) -> bool:
    return run_id == latest_run_id(store, date) or f"{run_id}.json" in store.children(f"{RECEIPTS}/{date}")


def read_run_table(
    store: Store, date: dt.date, run_id: str, name: str, columns: Sequence[str] | None = None
) -> "pd.DataFrame":
    """One of a run's Parquet files, with those of `columns` that it has, or with all."""
    from tasks.store.parquet import read_table  # Arrow is slow to import, and light commands do without it.

    table: pd.DataFrame = read_table(store, f"{run_key(date, run_id)}/{name}", columns).to_pandas()
    return table


def download_cube(store: Store, run: Manifest, folder: Path) -> None:
    """Copy the run's cube into a local folder. It is checked, because Zarr reads a lost chunk as blanks."""
    key = run_key(run.date, run.run_id)
    store.download(key, (CUBE,), folder)
    for name, sha256 in listed_checksums(store.read(f"{key}/{CHECKSUM_LIST}") or b"").items():
        if name.startswith(f"{CUBE}/") and not (folder / name).exists():
            raise damaged(store.url, f"{key}/{name}", "missing")
        if name.startswith(f"{CUBE}/") and file_sha256(folder / name) != sha256:
            raise damaged(store.url, f"{key}/{name}")


def _write_receipt(store: Store, date: dt.date, run_id: str) -> None:
    store.write(f"{RECEIPTS}/{date}/{run_id}.json", b"{}")

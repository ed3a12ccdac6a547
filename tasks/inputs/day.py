"""Everything that a day's plan depends on: read, checked, and only then added to the store."""

import datetime as dt
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling import SolverUnavailableError, choose_solver
from scheduling.delivery import AFTER_MIDNIGHT
from scheduling.delivery.measurement.calibration import LEARNING_VERSION
from scheduling.delivery.plan.flat import flat_penalty
from scheduling.forecast_error import ForecastError
from scheduling.thermal import MODEL_VERSION
from tasks.cluster import Cluster
from tasks.days import Day, Span
from tasks.digest import digest, digest_rows
from tasks.errors import InputError
from tasks.inputs.events.event import gather_events
from tasks.inputs.events.season_limits import SeasonCounts, days_that_count, season_counts_on
from tasks.inputs.grid import feeder_limits, system_load
from tasks.inputs.mappings import mapping_warnings
from tasks.inputs.meter import read_meter_files
from tasks.inputs.premises import load_premises
from tasks.inputs.record import ModelInputs, Record, first_fitted
from tasks.inputs.weather.observed import read_observed_weather
from tasks.inputs.weather.temperatures import gather_weather, observed_span
from tasks.readers import read_profile
from tasks.readers.notes import Notes
from tasks.settings import OPEN_METEO, Settings
from tasks.settings.schema import DEFAULT_PENALTY, Goal
from tasks.store import Store, open_store
from tasks.store.history.log import staging
from tasks.store.history.sources import Source, doubtful_ranks
from tasks.store.listing import find_file, find_files
from tasks.store.runs import find_run
from tasks.store.zone import require_zone

# These settings affect a plan directly. The others are fingerprinted through the data that they select.
_PLAN_SETTINGS = {"name", "timezone", "effort", "response", "solver", "contract", "openadr", "screening"}


# The daily run looks this far back for settlements whose inputs have changed.
REVIEWED_DAYS = 365


@dataclass(frozen=True, eq=False)
class DayInputs(ModelInputs):
    """All the inputs to one day's plan.

    `goal_kwh` and `penalty` have shape (tau,). `events` are those of the year before the day. Under
    `goal.kw = "max"`, `goal_kwh` is zero, since the goal is not known until the problem is posed.
    """

    goal_kwh: NDArray[np.float64]
    penalty: NDArray[np.float64]
    meter_log: tuple[Source, ...]  # every source logged for inputs.meter, in use or not
    sources: tuple[Source, ...]
    retained_sources: tuple[Source, ...]  # the sources whose files have since gone or changed
    lost_reading_warnings: list[str]  # a warning for each file that has lost readings
    files_read: int
    season_counts: SeasonCounts
    system_kw: NDArray[np.float64] | None  # (horizon,)
    feeder_limits_kw: "pd.Series[float]"
    file_warnings: tuple[str, ...] = ()
    load_doubts: tuple[pd.DataFrame, ...] = ()

    @property
    def forecast_error(self) -> ForecastError | None:
        """How wrong the day's temperatures may be, or None if the day is planned on observed weather."""
        return self.weather.error

    def fingerprints(self) -> dict[str, str]:
        """Return a fingerprint of each input. A published day is up to date while all of them match."""
        goal = self.settings.goal
        flat = (goal.kw, goal.window, goal.penalty is None) if goal.kw else ()
        weather = self.weather.current.fingerprint()
        return {
            "meter": self.checksums.fingerprint(self.day.readings),
            "weather": digest(weather, self.forecast_error) if self.forecast_error else weather,
            "premises": self.homes_fingerprint(),
            "goal": digest(self.goal_kwh, self.penalty, goal.overshoot, *flat),
            "settings": digest(self.settings.model_dump(include=_PLAN_SETTINGS), self.day.lag_hours),
            "events": digest([event.fingerprint for event in self.events], self.season_counts.fingerprint()),
            "reports": digest([event.reports_fingerprint for event in self.events]),
            "grid": digest(self.system_kw, self.settings.goal.cap_kw, self.feeder_limits_kw.to_dict()),
            "code": digest(version("setback"), MODEL_VERSION, LEARNING_VERSION),
        }

    def homes_fingerprint(self) -> str:
        """Return a fingerprint of the premises file, and of homes that have left it since an event."""
        left = self.stations.iloc[len(self.premises.listed) :]
        terms = self.premises.terms(left.index, self.settings).assign(station_id=left)
        return digest(self.premises.fingerprint(), digest_rows(terms))

    def temp_f(self, stations: "pd.Series[str]") -> pd.DataFrame:
        """Return the day's temperatures as the forecasts use them: hours as rows, stations as columns."""
        known, day = self.weather.current, self.day
        return pd.DataFrame({name: known.at(name, day.span) for name in sorted(stations.unique())}, day.index)

    def warnings(self) -> list[str]:
        """Return the readers' warnings about the files that this day uses."""
        found = [f"{source.name}: {text}" for source in self.sources for text in source.contents.warnings]
        small = [*self.settings._file.warnings, *self.file_warnings, *self.premises.warnings]
        return list(dict.fromkeys([*found, *self.weather.warnings, *small]))


def gather_inputs(
    settings: Settings, date: dt.date, cluster: Cluster | None = None, *, hindsight: bool = False
) -> DayInputs:
    """Return the inputs for `date`, reading any new files. An InputError leaves the store unchanged.

    With `hindsight`, the day's own event, readings and weather are seen too, through the next morning.
    Nothing is then planned, so the goal is left out.
    """
    store = check_setup(settings)
    day = Day(date, settings.timezone, settings.inputs.lag_hours)
    warnings: list[str] = []
    load_doubts: list[pd.DataFrame] = []
    system_kw = system_load(settings, day, warnings, load_doubts)
    goal_kwh, penalty = _goal(Goal() if hindsight else settings.goal, day, system_kw, warnings)
    after = AFTER_MIDNIGHT if hindsight else 0
    seen = Span(day.fitting.start, day.and_after(after).end) if hindsight else day.readings
    first = first_fitted(day) - dt.timedelta(days=REVIEWED_DAYS + 7)
    last, counted = date + dt.timedelta(days=1 if hindsight else -1), days_that_count(date, settings.contract)
    known = gather_events(settings, store, first, max(last, counted[1]), warnings)
    premises = load_premises(settings, store, known)
    feeder_limits_kw = feeder_limits(settings, premises, warnings)
    with staging(store, settings._file.folder) as staged:
        # The weather is checked first, because reading the meter files may take long.
        observed = read_observed_weather(settings, observed_span(settings, day, after), staged)
        weather = gather_weather(settings, day, premises, observed, staged, after)
        history = read_meter_files(settings, staged, cluster)
        record = Record(settings, store, premises, tuple(known), history, observed, staged)
        record.commit()
    history = history.touching(seen)
    sources = (*dict.fromkeys(stretch.source for stretch in history.stretches), *weather.sources)
    retained_sources = tuple(s for s in sources if not staged.is_present(s) and s.file != OPEN_METEO)
    warnings += doubtful_ranks(history.stretches) + mapping_warnings(settings, sources, staged)
    return DayInputs(
        record=record,
        day=day,
        goal_kwh=goal_kwh,
        penalty=penalty,
        weather=weather,
        history=history,
        meter_log=tuple(staged.logged("meter", settings.feed(settings.inputs.meter))),
        sources=sources,
        retained_sources=retained_sources,
        lost_reading_warnings=staged.shrinkage(retained_sources),
        files_read=len(staged.new),
        file_warnings=tuple(warnings),
        season_counts=season_counts_on(date, known, settings.contract),
        system_kw=system_kw,
        load_doubts=tuple(load_doubts),
        feeder_limits_kw=feeder_limits_kw,
        events=record.events_for(day, last),
    )


def is_up_to_date(settings: Settings, date: dt.date, cluster: Cluster | None = None) -> bool:
    """Whether the day has a published run that was made from the inputs and settings as they are now."""
    try:
        published = find_run(open_store(settings.store), date)
        return (
            published is not None
            and published.fingerprints == gather_inputs(settings, date, cluster).fingerprints()
        )
    except Exception:
        return False  # planning the day again replaces a damaged run, or else reports the cause


def check_setup(settings: Settings) -> Store:
    """Check what every day needs (the input files, the solver, the store's zone), and return the store."""
    named = settings.inputs.model_dump(
        include={"meter", "weather", "forecast", "premises", "events", "system_load", "feeders"}
    )
    for key, pattern in named.items():
        if pattern not in (None, OPEN_METEO):
            find_files(pattern, f"inputs.{key}")
    for key, profile in settings.goal.model_dump(include={"kwh", "penalty"}).items():
        if isinstance(profile, str):
            find_file(profile, f"goal.{key}")
    if settings.solver.qp == "mosek":
        try:
            choose_solver("mosek", 1)
        except SolverUnavailableError as error:
            raise InputError(f"solver.qp: {error}") from error
    store = open_store(settings.store)
    require_zone(store, settings.timezone)
    return store


def _goal(
    goal: Goal, day: Day, system_kw: NDArray[np.float64] | None, warnings: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the (tau,) reduction wanted, and the penalty for missing it."""
    if goal.cap_kw is not None and system_kw is not None:
        goal_kwh = np.maximum(system_kw[: day.span.hours] - goal.cap_kw, 0)
    elif goal.flat_window:
        goal_kwh = goal.flat_window.on(day) * (goal.kw if isinstance(goal.kw, float) else 0.0)
    else:
        goal_kwh = _profile(goal.kwh or (0.0,) * 24, "goal", day.index, warnings)
    if goal.held_window:
        return goal_kwh, flat_penalty(goal.held_window.on(day))
    penalty = _profile(goal.penalty or DEFAULT_PENALTY, "penalty", day.index, warnings)
    if goal.cap_kw is not None:  # a cap matters equally in every hour
        penalty = np.full(len(penalty), penalty.max() or 1.0)
    return goal_kwh, penalty


def _profile(
    setting: tuple[float, ...] | str, name: str, hours: pd.DatetimeIndex, warnings: list[str]
) -> NDArray[np.float64]:
    if isinstance(setting, str):
        file, notes = find_file(setting, f"goal.{name}"), Notes()
        values = read_profile(file, name, hours, notes)
        warnings += notes.about(file.name)
        return values
    return np.array(setting)[hours.hour]

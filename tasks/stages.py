"""The stages of the flows as Prefect tasks. Their number is the same for any fleet."""

import datetime as dt
import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import opaque, quote

from scheduling.precompile import compile_kernels
from tasks.cluster import Cluster
from tasks.events.calibration import calibrate_response
from tasks.events.replay import replay_events
from tasks.events.settlement import settle_days
from tasks.events.snapback import with_snapback
from tasks.forecast.absent import with_absent
from tasks.forecast.checks import DayChecks, check_day
from tasks.forecast.cube import FleetForecast, forecast_fleet
from tasks.forecast.fit import Models, fit_models
from tasks.inputs.compaction import compact_history
from tasks.inputs.day import DayInputs, gather_inputs
from tasks.monitor import ProgressBar, announce_advice, announce_day, announce_page, announce_settlement
from tasks.peaks.advice import Adviser
from tasks.peaks.study import publish_study
from tasks.plan.pose import DayProblem, pose_problem
from tasks.plan.solve import Solved, Unsolved, solve_plan
from tasks.publish.exports import publish_day
from tasks.publish.manifest import PlannedDay
from tasks.settings import Settings
from tasks.store import Store, replays
from tasks.store.models import Calibration
from tasks.store.peaks import PeakAdvice
from tasks.store.runs import Summary
from tasks.store.settlements import Settlement
from tasks.store.studies import Backtest, Sweep
from tasks.studies.backtest import score_replay
from tasks.studies.replay import Replay, replay_days
from tasks.studies.sweep import sweep_day

logger = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")


def _stage(name: str) -> Callable[[Callable[P, R]], Task[P, R]]:
    """Return a decorator for a Prefect task that the UI shows as `name`.

    Prefect's cache is off, since hashing a cube would cost more than it saves. The store is the only cache.
    """
    return task(task_run_name=name, cache_policy=NO_CACHE, persist_result=False)


def untracked(value: R) -> R:
    """Wrap an argument so that Prefect neither traverses it nor draws it as a dependency.

    This keeps the UI's graph to the main line of the pipeline.
    """
    return cast(R, quote(value))


def untraversed(value: R) -> R:
    """Wrap a stage's result so that Prefect draws it as a dependency, but does not traverse it.

    The day's inputs hold a record for each file, so traversing them is slow.
    """
    return cast(R, opaque(value))


@_stage("choose")
def choose(settings: Settings, date: dt.date, also_called: list[dt.date] | None) -> PeakAdvice:
    """Advise on the day. One that counts days as `also_called` is a rehearsal, and alerts nobody."""
    advice = Adviser(settings, date, date).on(date, also_called or ())
    logger.info(advice.days[0].statement())
    announce_advice(advice, alerts=also_called is None)
    return advice


@_stage("read-inputs")
def read_inputs(settings: Settings, date: dt.date, workers: Cluster) -> DayInputs:
    inputs = gather_inputs(settings, date, workers)
    logger.info("%s: read %d new or changed input file(s)", date, inputs.files_read)
    if packed := compact_history(inputs, workers, ProgressBar("Compacting the history")):
        logger.info("Compacted the readings of %d file(s)", packed)
    return inputs


@_stage("fit")
def fit(inputs: DayInputs, workers: Cluster) -> Models:
    compile_kernels()
    models = fit_models(inputs, workers, ProgressBar("Fitting models"))
    logger.info("Fitted %d model(s) for the week of %s", models.fitted, inputs.day.model_date)
    return models


@_stage("forecast")
def forecast(inputs: DayInputs, models: Models, workers: Cluster) -> FleetForecast:
    fleet = forecast_fleet(inputs, models, workers, ProgressBar("Forecasting"))
    fleet = with_absent(fleet, inputs.store, inputs.day.date)
    logger.info("Forecast %d premise(s), excluded %d", len(fleet.premises), len(fleet.excluded))
    return fleet


@_stage("learn")
def learn(
    inputs: DayInputs, models: Models, fleet: FleetForecast, workers: Cluster
) -> tuple[FleetForecast, Calibration]:
    calibration = calibrate_response(inputs, models, fleet, workers, ProgressBar("Measuring past events"))
    logger.info("Calibrated the response on %d event(s)", len(calibration.used))
    return with_snapback(inputs, fleet, calibration), calibration


@_stage("check")
def check(inputs: DayInputs, models: Models, fleet: FleetForecast, workers: Cluster) -> DayChecks:
    logger.debug("Checking the weather against the load")
    return check_day(inputs, models, fleet, workers)


@_stage("pose")
def pose(inputs: DayInputs, fleet: FleetForecast, calibration: Calibration | None) -> DayProblem:
    return pose_problem(inputs, fleet, calibration)


@_stage("solve-{name}")
def solve(name: str, inputs: DayInputs, posed: DayProblem) -> Solved | Unsolved:
    logger.debug("Solving the %s plan", name)
    return solve_plan(name, inputs, posed)


@_stage("publish")
def publish(planned: PlannedDay, after: list[object]) -> Summary:
    """Publish the day and announce it. `after` only makes the UI's graph draw those results as inputs."""
    logger.debug("Writing the report and publishing")
    summary = publish_day(planned).summary()
    logger.info("Published %s", summary.path)
    announce_day(planned, summary)
    return summary


@_stage("settle")
def settle(settings: Settings, dates: list[dt.date], workers: Cluster, *, strict: bool = True) -> Settlement:
    settlement = settle_days(settings, dates, workers, ProgressBar("Settling events"), strict=strict)
    logger.info("Settled %d event(s)", len(settlement.events))
    announce_settlement(settlement)
    return settlement


@_stage("replay-events")
def promise_again(settings: Settings, dates: list[dt.date], workers: Cluster) -> replays.Replay:
    return replay_events(settings, dates, workers, ProgressBar("Replaying events"))


@_stage("study-peaks")
def study_peaks(settings: Settings, first: dt.date, last: dt.date) -> PeakAdvice:
    advice, page = publish_study(settings, first, last)
    announce_page(page, advice.path or "", "peaks")
    return advice


@_stage("solve-sweep")
def solve_sweep(store: Store, date: dt.date) -> Sweep:
    return sweep_day(store, date)


@_stage("replay")
def replay(settings: Settings, dates: list[dt.date], homes: int, workers: Cluster) -> Replay:
    return replay_days(settings, dates, homes, workers, ProgressBar("Replaying days"))


@_stage("score")
def score(settings: Settings, replayed: Replay) -> Backtest:
    return score_replay(settings, replayed)

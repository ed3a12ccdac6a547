"""The flows that publish plans: one day, and a range of days."""

import datetime as dt
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import cast

from prefect import flow
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.runtime import deployment, flow_run
from prefect.states import Cancelled

from tasks import stages
from tasks.backfill import BackfillError, BackfillSummary
from tasks.cluster import Cluster, cluster
from tasks.errors import InputError, RunError
from tasks.events.due import due_dates
from tasks.forecast.cube import FleetForecast
from tasks.inputs.day import DayInputs, is_up_to_date
from tasks.inputs.ranges import days_with_readings
from tasks.monitor import alerting, announce_advice, name_run, show_table
from tasks.peaks.advice import Adviser
from tasks.peaks.planning import advised_settings, revised_advice, with_advice, with_revised_goal
from tasks.plan.pose import DayProblem
from tasks.plan.solve import Solved, Unsolved
from tasks.publish.manifest import PlannedDay
from tasks.publish.tables import backfill_table
from tasks.schedule import day_due
from tasks.settings import load_planning_settings
from tasks.settings.goal import PEAK
from tasks.stages import untracked, untraversed
from tasks.store import open_store
from tasks.store.models import Calibration
from tasks.store.peaks import PeakSummary
from tasks.store.runs import PLAN_NAMES, Summary, require_run

logger = logging.getLogger(__name__)


@flow(name="day-ahead", persist_result=False)
def day_ahead(
    date: dt.date | None = None,
    config: str | Path | None = None,
    *,
    settle: bool = False,
    kw: float | str | None = None,
    window: str | None = None,
    also_called: list[dt.date] | None = None,
) -> Summary:
    """Plan one local day and publish it. The daily run then settles the events that are due.

    Args:
        date: The day to plan. By default the one after the time for which this run was scheduled.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
        settle: Settle what is due even though a date is given and no deployment started the run.
        kw: A flat reduction to hold, or "max" for the most that can be held. It replaces the file's goal.
        window: The hours in which to hold it, such as 16:00-20:00. By default the file's. With "peak", the
            hours are chosen from the system's load, and on most days the plan asks nobody.
        also_called: With "peak", days to count as called beside the ledger's, as a backfill does.
    """
    with alerting(), ExitStack() as stack:
        settings = load_planning_settings(config, kw, window)
        day = date or _scheduled_day(settings.timezone)
        if day is None:
            return cast(
                Summary, Cancelled(message="Its day has passed, and a later run plans the one that is due.")
            )
        name_run(f"plan-{day}")
        workers = stack.enter_context(cluster(settings.dask))
        workers.start()
        advice = stages.choose(settings, day, also_called) if settings.goal.window == PEAK else None
        inputs = stages.read_inputs(advised_settings(settings, advice), day, workers)
        models = stages.fit(untraversed(inputs), workers)
        fleet, calibration = stages.forecast(untracked(inputs), models, workers), None
        if inputs.events:
            fleet, calibration = stages.learn(untracked(inputs), untracked(models), fleet, workers)
        checks = stages.check(untracked(inputs), untracked(models), fleet, workers)
        posed, plans = _solve(inputs, fleet, calibration)
        if advice and (revised := revised_advice(settings, advice, inputs, plans["dispatch"], also_called)):
            announce_advice(advice := revised, alerts=also_called is None)
            inputs = with_revised_goal(inputs, advised_settings(settings, advice), workers)
            posed, plans = _solve(inputs, fleet, calibration)
        planned = PlannedDay(inputs, models, fleet, with_advice(checks, advice), posed, plans)
        summary = stages.publish(untracked(planned), after=[checks, *plans.values()])
        if settle or date is None or deployment.id:
            _settle_what_is_due(inputs, workers)
    return PeakSummary(**dict(summary), peak=advice.days[0]) if advice else summary


def _solve(
    inputs: DayInputs, fleet: FleetForecast, calibration: Calibration | None
) -> tuple[DayProblem, dict[str, Solved | Unsolved]]:
    posed = stages.pose(untracked(inputs), fleet, calibration)
    return posed, {name: stages.solve(name, untracked(inputs), posed) for name in PLAN_NAMES}


def _scheduled_day(timezone: str) -> dt.date | None:
    run = cast(FlowRun, cast(FlowRunContext, FlowRunContext.get()).flow_run)
    return day_due(run, flow_run.scheduled_start_time, timezone)


def _settle_what_is_due(inputs: DayInputs, workers: Cluster) -> None:
    """Settle past events. The plan is already published, so a failure alerts but does not fail the run."""
    try:
        with alerting():
            if due := due_dates(inputs):
                stages.settle(inputs.settings, due, workers, strict=False)
    except (InputError, RunError) as error:
        logger.warning("Past events could not be settled: %s", error)


@flow(name="backfill", persist_result=False)
def backfill(
    start: dt.date,
    end: dt.date,
    config: str | Path | None = None,
    *,
    force: bool = False,
    kw: float | str | None = None,
    window: str | None = None,
) -> BackfillSummary:
    """Plan a range of days on one cluster. A bad day does not stop the others, but fails the run at the end.

    Args:
        start: The first day.
        end: The last day, which is included.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
        force: Plan days again even though their inputs and settings have not changed.
        kw: A flat reduction to hold on each day, or "max". It replaces the file's goal.
        window: The hours in which to hold it, such as 16:00-20:00. By default the file's. With "peak", each
            day that is chosen counts as called for the days after it.
    """
    name_run(f"backfill-{start}-to-{end}")
    published, skipped, errors, chosen = [], [], {}, list[dt.date]()
    with ExitStack() as stack:
        with alerting():
            settings = load_planning_settings(config, kw, window)
            workers = stack.enter_context(cluster(settings.dask))
            dates = days_with_readings(settings, start, end, workers)
            adviser = Adviser(settings, start, end) if settings.goal.window == PEAK else None
        for date in dates:
            try:
                advice = adviser.on(date, chosen) if adviser else None
                if not force and is_up_to_date(advised_settings(settings, advice), date, workers):
                    skipped.append(date)
                else:
                    run = day_ahead(
                        date, config, kw=kw, window=window, also_called=chosen if advice else None
                    )
                    published.append(run.date)
                if advice and require_run(open_store(settings.store), date).plans["dispatch"].enrolled:
                    chosen = [*chosen, date]
            except Exception as error:
                errors[date] = error
    failed = {date: str(error) or repr(error) for date, error in errors.items()}
    summary = BackfillSummary(published=published, skipped=skipped, failed=failed, chosen=chosen)
    show_table("backfill", backfill_table(summary), f"Backfill from {start} to {end}")
    if errors:
        raise BackfillError(summary, all(isinstance(error, InputError) for error in errors.values()))
    return summary

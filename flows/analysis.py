"""The flows that study a fleet or its system's peaks, rather than plan for it."""

import datetime as dt
from pathlib import Path

from prefect import flow

from tasks import stages
from tasks.cluster import cluster
from tasks.inputs.ranges import days_with_readings
from tasks.monitor import alerting, announce_page, name_run
from tasks.settings import load_peak_settings, load_settings
from tasks.store import open_store
from tasks.store.peaks import PeakAdvice
from tasks.store.studies import Backtest, Sweep
from tasks.studies.backtest_page import backtest_page
from tasks.studies.sweep_page import sweep_page


@flow(name="sweep", persist_result=False)
def sweep(date: dt.date, config: str | Path | None = None) -> Sweep:
    """Compute cost and enrolment for a range of effort budgets and programme sizes, on a published day.

    Args:
        date: A day that has been published.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
    """
    name_run(f"sweep-{date}")
    with alerting():
        result = stages.solve_sweep(open_store(load_settings(config).store), date)
        announce_page(sweep_page(result), result.path, "sweep")
        return result


@flow(name="backtest", persist_result=False)
def backtest(
    start: dt.date, end: dt.date, config: str | Path | None = None, *, homes: int = 2000
) -> Backtest:
    """Replay days as they stood, and score the load forecasts against what the meters then read.

    Args:
        start: The first day.
        end: The last day, which is included.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
        homes: About how many homes to score. A larger fleet is sampled at random.
    """
    name_run(f"backtest-{start}-to-{end}")
    with alerting():
        settings = load_settings(config)
        with cluster(settings.dask) as workers:
            days = stages.replay(settings, days_with_readings(settings, start, end, workers), homes, workers)
        result = stages.score(settings, days)
        announce_page(backtest_page(result), result.path, "backtest")
        return result


@flow(name="peaks", persist_result=False)
def peaks(
    start: dt.date,
    end: dt.date | None = None,
    config: str | Path | None = None,
    *,
    kw: float | str | None = None,
) -> PeakAdvice:
    """Advise whether to call one day, counting the ledger. With `end`, study a range of days instead.

    Args:
        start: The day, or the first of the range.
        end: The last day, which is included.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
        kw: The reduction that the fleet holds in a call. By default the file's goal.
    """
    name_run(f"peaks-{start}" + f"-to-{end}" * bool(end))
    with alerting():
        settings = load_peak_settings(config, kw)
        return stages.study_peaks(settings, start, end) if end else stages.choose(settings, start, None)

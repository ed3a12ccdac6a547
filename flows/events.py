"""The flows that follow a plan: recording that it was sent, and measuring what it delivered."""

import datetime as dt
from pathlib import Path

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from tasks import stages
from tasks.cluster import cluster
from tasks.days import date_range
from tasks.events.calls import call_day, cancel_day, statement
from tasks.events.replay_page import replay_page
from tasks.monitor import alerting, announce_page, name_run
from tasks.settings import load_settings
from tasks.stages import untracked
from tasks.store.ledger import Entry
from tasks.store.replays import Replay
from tasks.store.settlements import Settlement


@flow(name="call", persist_result=False)
def call(
    date: dt.date, config: str | Path | None = None, *, run: str | None = None, cancel: bool = False
) -> Entry:
    """Record that a day's published plan was sent to thermostats. Nothing is sent from here.

    Args:
        date: A day that has been published.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
        run: The id of the run that was sent. By default the day's latest.
        cancel: Record instead that the day's call was withdrawn.
    """
    name_run(f"{'cancel' if cancel else 'call'}-{date}")
    with alerting():
        entry = (cancel_day if cancel else call_day)(load_settings(config), date, run)
        create_markdown_artifact(statement(entry), key="call", description=f"The ledger's entry for {date}")
        return entry


@flow(name="settle", persist_result=False)
def settle(start: dt.date, end: dt.date | None = None, config: str | Path | None = None) -> Settlement:
    """Measure the events of some days, and publish the result.

    Args:
        start: The first day.
        end: The last day, which is included. By default the first.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
    """
    name_run(f"settle-{start}" + f"-to-{end}" * (end not in (None, start)))
    with alerting():
        settings = load_settings(config)
        with cluster(settings.dask) as workers:
            return stages.settle(settings, untracked(date_range(start, end or start)), workers)


@flow(name="replay", persist_result=False)
def replay(start: dt.date, end: dt.date, config: str | Path | None = None) -> Replay:
    """Promise each past event from the earlier ones alone, beside what it delivered. Nothing is published.

    Args:
        start: The first day.
        end: The last day, which is included.
        config: The settings file. By default $SETBACK_CONFIG, or else ./setback.toml.
    """
    name_run(f"replay-{start}-to-{end}")
    with alerting():
        settings = load_settings(config)
        with cluster(settings.dask) as workers:
            result = stages.promise_again(settings, untracked(date_range(start, end)), workers)
        if result.path:
            announce_page(replay_page(result), result.path, "replay")
        return result

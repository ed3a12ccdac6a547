"""Marks a run as crashed once its heartbeats have stopped. `python -m flows.lost_runs` runs the check.

Prefect notices a killed run only through the process that started it, which a power cut kills too. An
automation on heartbeats may drop a deadline that passed while the server was down, so this polls instead.
"""

import datetime as dt
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context

import httpx
from prefect import Flow, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import PrefectException
from prefect.settings import get_current_settings
from prefect.states import Crashed

import flows

logger = logging.getLogger(__name__)

_SILENT_BEATS = 2.5
_CHECKS_PER_BEAT = 6
_RUNNING = {"type": {"any_": ["RUNNING"]}}


def flow_names() -> list[str]:
    return sorted(flow.name for name in flows.__all__ if isinstance(flow := getattr(flows, name), Flow))


@contextmanager
def watching_runs() -> Iterator[None]:
    """Check for lost runs in a background thread while the block runs."""
    stop = threading.Event()
    threading.Thread(target=copy_context().run, args=(watch, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def crash_lost_runs(silence: dt.timedelta) -> None:
    """Mark as crashed setback's running flows that have been silent for `silence`, and their stages."""
    since = dt.datetime.now(dt.UTC) - silence
    message = (
        f"No heartbeat for {silence.total_seconds():g} s: its process or machine has gone. Run it again."
    )
    with get_client(sync_client=True) as client:
        running = client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": flow_names()}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": _RUNNING}),
        )
        for run in running:
            if not _heard_from(client, run, since):
                stages = TaskRunFilter.model_validate({"flow_run_id": {"any_": [run.id]}, "state": _RUNNING})
                for stage in client.read_task_runs(task_run_filter=stages):
                    client.set_task_run_state(stage.id, Crashed(message=message), force=True)
                client.set_flow_run_state(run.id, Crashed(message=message))


def _heard_from(client: SyncPrefectClient, run: FlowRun, since: dt.datetime) -> bool:
    if run.state and run.state.timestamp > since:
        return True
    beats = {"resource": {"id": [f"prefect.flow-run.{run.id}"]}, "occurred": {"since": since.isoformat()}}
    return bool(client.request("POST", "/events/filter", json={"filter": beats, "limit": 1}).json()["events"])


def watch(stop: threading.Event) -> None:
    beat_seconds = get_current_settings().flows.heartbeat_frequency
    while beat_seconds and not stop.wait(beat_seconds / _CHECKS_PER_BEAT):
        try:
            crash_lost_runs(dt.timedelta(seconds=_SILENT_BEATS * beat_seconds))
        except (httpx.HTTPError, PrefectException) as error:
            logger.warning("Could not look for lost runs (%s). Trying again shortly.", type(error).__name__)

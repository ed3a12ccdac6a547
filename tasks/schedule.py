"""Which day a scheduled run plans, when an outage has left several of them waiting."""

import datetime as dt
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.schedules import CronSchedule

from tasks.days import day_after, last_slot

_BY_THE_SCHEDULE = "auto-scheduled"  # Prefect gives this tag to the runs that a schedule makes.


def day_due(run: FlowRun, slot: dt.datetime, timezone: str) -> dt.date | None:
    """Return the day that a run scheduled for `slot` should plan, or None if a later run will plan it.

    That is normally the day after `slot`. Prefect schedules only a few runs ahead, so after a long outage it
    has none for the latest slot. The last of the stale runs then plans the day after that latest slot, and
    the others get None.
    """
    own, now = day_after(slot, timezone), dt.datetime.now(dt.UTC)
    if _BY_THE_SCHEDULE not in run.tags or run.deployment_id is None:
        return own
    due = day_after(max([slot, *_latest_slots(run.deployment_id, now)]), timezone)
    return None if due != own and _has_successor(run.deployment_id, slot, now) else due


def _latest_slots(deployment_id: UUID, now: dt.datetime) -> list[dt.datetime]:
    """Return the latest slot up to `now` of each of the deployment's active cron schedules."""
    with get_client(sync_client=True) as client:
        schedules = [own.schedule for own in client.read_deployment_schedules(deployment_id) if own.active]
    slots = (
        last_slot(own.cron, own.timezone or "UTC", now) for own in schedules if isinstance(own, CronSchedule)
    )
    return list(filter(None, slots))


def _has_successor(deployment_id: UUID, slot: dt.datetime, now: dt.datetime) -> bool:
    """Return whether a later scheduled run is also due by `now`, and is waiting, running or completed."""
    later = {
        "deployment_id": {"any_": [deployment_id]},
        "expected_start_time": {"after_": slot + dt.timedelta(seconds=1), "before_": now},
        "tags": {"all_": [_BY_THE_SCHEDULE]},
        "state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING", "COMPLETED"]}},
    }
    with get_client(sync_client=True) as client:
        return bool(client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(later), limit=1))

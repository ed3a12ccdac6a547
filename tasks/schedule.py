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
    """The day after the run's `slot`, or after its schedule's latest if that has passed meanwhile.

    Prefect keeps only a few runs ahead, so after a long outage it has none for the slot that is due. The last
    of the stale runs then plans that day, and the others get None.
    """
    own, now = day_after(slot, timezone), dt.datetime.now(dt.UTC)
    if _BY_THE_SCHEDULE not in run.tags or run.deployment_id is None:
        return own
    due = day_after(max([slot, *_latest_slots(run.deployment_id, now)]), timezone)
    return None if due != own and _has_successor(run.deployment_id, slot, now) else due


def _latest_slots(deployment_id: UUID, now: dt.datetime) -> list[dt.datetime]:
    """The last slot up to `now` of each of the deployment's cron schedules."""
    with get_client(sync_client=True) as client:
        schedules = [own.schedule for own in client.read_deployment_schedules(deployment_id) if own.active]
    slots = (
        last_slot(own.cron, own.timezone or "UTC", now) for own in schedules if isinstance(own, CronSchedule)
    )
    return list(filter(None, slots))


def _has_successor(deployment_id: UUID, slot: dt.datetime, now: dt.datetime) -> bool:
    """Whether the schedule has a later run that is also due by now, and has not been lost or stopped."""
    later = {
        "deployment_id": {"any_": [deployment_id]},
        "expected_start_time": {"after_": slot + dt.timedelta(seconds=1), "before_": now},
        "tags": {"all_": [_BY_THE_SCHEDULE]},
        "state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING", "COMPLETED"]}},
    }
    with get_client(sync_client=True) as client:
        return bool(client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(later), limit=1))

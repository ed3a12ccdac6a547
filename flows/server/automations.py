"""The alerts, as Prefect automations. `python -m flows.automations [HOURS]` puts them on a server."""

import datetime as dt
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.events.actions import DoNothing, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.events.schemas.events import ResourceSpecification

from flows.server.lost_runs import flow_names

logger = logging.getLogger(__name__)

BLOCK = "setback-alerts"
_PUBLISHED = "setback.day.published"
_EVENTS = {
    "run failed": "setback.run.failed",
    "goal out of reach": "setback.goal.out-of-reach",
    "meter data stale": "setback.meter-data.stale",
    "a feed has gone bad": "setback.data.doubtful",
    "delivery outside its band": "setback.event.outside-band",
    "a peak is likely": "setback.peak.likely",
    "day published": _PUBLISHED,
}


@dataclass(frozen=True)
class Alert:
    """One alert. `body` is a Jinja template, which the server fills in from the triggering event."""

    name: str
    trigger: EventTrigger
    body: str


def alerts(missed_after_hours: float) -> Iterator[Alert]:
    # With `after`, each published day restarts the timer. Without it, Prefect counts in fixed windows.
    missed = EventTrigger(
        after={_PUBLISHED},
        expect={_PUBLISHED},
        posture=Posture.Proactive,
        within=dt.timedelta(hours=missed_after_hours),
    )
    yield Alert("setback: day missed", missed, "No day has been published in the time allowed.")
    ours = ResourceSpecification({"prefect.resource.role": "flow", "prefect.resource.name": flow_names()})
    yield Alert(
        "setback: run crashed",
        EventTrigger(expect={"prefect.flow-run.Crashed"}, match_related=ours),
        "{{ event.resource.name }} crashed: {{ event.resource['prefect.state-message'] }}",
    )
    for name, event in _EVENTS.items():
        body = "{{ event.payload.date | default('') }} {{ event.payload.message }}"
        yield Alert(f"setback: {name}", EventTrigger(expect={event}), body)


def install_automations(missed_after_hours: float) -> None:
    """Make the automations, or bring their triggers up to date. Actions that a user chose are left alone."""
    with get_client(sync_client=True) as client:
        block = _notification_block(client)
        if block is None:
            logger.warning("Alerts reach nobody until Prefect has a notification block named %s.", BLOCK)
        for alert in alerts(missed_after_hours):
            _install(client, alert, block)


def _install(client: SyncPrefectClient, alert: Alert, block: UUID | None) -> None:
    notify = SendNotification(block_document_id=block, subject=alert.name, body=alert.body) if block else None
    wanted = AutomationCore(name=alert.name, trigger=alert.trigger, actions=[notify or DoNothing()])
    found = client.read_automations_by_name(alert.name)
    if not found:
        client.create_automation(wanted)
        return
    present = found[0]
    # An action that setback installed either does nothing or sends this subject. Its notification block may
    # have been recreated since, so the block's id cannot identify it.
    subjects = [getattr(action, "subject", None) for action in present.actions]
    is_ours = subjects == [alert.name] or [action.type for action in present.actions] == ["do-nothing"]
    changes = {"trigger": wanted.trigger, "actions": wanted.actions if is_ours and block else present.actions}
    before, after = (
        automation.model_dump(mode="json", exclude={"id", "created", "updated", "owner_resource"})
        for automation in (present, present.model_copy(update=changes))
    )
    # An update restarts the timer of the "day missed" alert, so update only if something changed.
    if after != before:
        client.request("PUT", "/automations/{id}", path_params={"id": present.id}, json=after)


def _notification_block(client: SyncPrefectClient) -> UUID | None:
    query = {
        "block_documents": {"name": {"any_": [BLOCK]}},
        "block_schemas": {"block_capabilities": {"all_": ["notify"]}},
    }
    found = client.request("POST", "/block_documents/filter", json=query).json()
    return UUID(found[0]["id"]) if found else None

"""After an outage, the schedule plans the day that is due."""

import datetime as dt
import uuid
from zoneinfo import ZoneInfo

import pytest
from prefect.client.schemas.objects import FlowRun

from tasks.schedule import day_due

ZONE = "America/Los_Angeles"


@pytest.fixture
def waiting(api):
    """Makes runs of a daily schedule whose last slot was an hour or two ago, so many days before it."""
    last = (dt.datetime.now(ZoneInfo(ZONE)) - dt.timedelta(hours=1)).replace(
        minute=0, second=0, microsecond=0
    )
    flow = api.post("/flows/", json={"name": "slots"}).json()
    daily = {"schedule": {"cron": f"0 {last.hour} * * *", "timezone": ZONE}, "active": True}
    body = {"name": uuid.uuid4().hex, "flow_id": flow["id"], "schedules": [daily], "paused": True}
    deployment = api.post("/deployments/", json=body).raise_for_status().json()

    def waiting(days_before):
        slot = last - dt.timedelta(days=days_before)
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": slot.isoformat()}}
        run = api.post(
            f"/deployments/{deployment['id']}/create_flow_run",
            json={"state": state, "tags": ["auto-scheduled"]},
        )
        return FlowRun.model_validate(run.raise_for_status().json()), slot

    yield waiting, last.date() + dt.timedelta(days=1)
    api.delete(f"/deployments/{deployment['id']}")


def test_the_last_of_three_stale_runs_plans_the_day_that_is_due(waiting):
    make, due = waiting
    assert [day_due(*run, ZONE) for run in [make(6), make(5), make(4)]] == [None, None, due]


def test_stale_runs_give_way_to_one_for_the_slot_that_is_due(waiting):
    make, due = waiting
    assert [day_due(*run, ZONE) for run in [make(1), make(0)]] == [None, due]


def test_a_run_that_someone_scheduled_by_hand_plans_its_own_day(waiting):
    make, due = waiting
    run, slot = make(4)
    assert day_due(run.model_copy(update={"tags": []}), slot, ZONE) == due - dt.timedelta(days=4)

"""The two ways to leave setback running: `setback serve`, and the deployed shape of deploy/."""

import datetime as dt
import uuid
from contextlib import ExitStack
from zoneinfo import ZoneInfo

import pytest
import yaml
from prefect.settings import temporary_settings

from flows.server.automations import install_automations
from tasks.store import Store
from tasks.store.ledger import read_ledger
from tasks.store.runs import find_run
from tasks.store.s3 import s3_filesystem
from tasks.store.settlements import latest_settled
from tasks.studies.simulation import simulate_fleet
from tests.fleets import DAY, Fleet, assert_same_run
from tests.processes import (
    ROOT,
    Started,
    free_ports,
    inbox,
    listening,
    postgres,
    prefect_api,
    running,
    setback,
    wait_for,
)


def start_run(api, flow, state=None, tags=(), **parameters):
    deployment = api.get(f"/deployments/name/{flow}/setback").raise_for_status().json()
    body = {"parameters": parameters, "tags": list(tags)} | ({"state": state} if state else {})
    return api.post(f"/deployments/{deployment['id']}/create_flow_run", json=body).json()


def finished(api, run, state="COMPLETED"):
    def final():
        now = api.get(f"/flow_runs/{run['id']}").json()
        return now if now["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") else None

    done = wait_for(final, seconds=400, every=1)
    assert done["state_type"] == state, done["state"]["message"]
    return done


def add_webhook(api, url):
    """The block through which the alerts are sent, made as the UI makes it."""
    kind = api.get("/block_types/slug/custom-webhook").raise_for_status().json()
    (schema,) = api.post(
        "/block_schemas/filter", json={"block_schemas": {"block_type_id": {"any_": [kind["id"]]}}}
    ).json()
    data = {"name": "inbox", "url": url, "json_data": {"subject": "{{subject}}", "body": "{{body}}"}}
    block = {
        "name": "setback-alerts",
        "block_type_id": kind["id"],
        "block_schema_id": schema["id"],
        "data": data,
    }
    api.post("/block_documents/", json=block).raise_for_status()


def automations(api):
    return {found["name"]: found for found in api.post("/automations/filter").json()}


def happened(api, event, resource):
    query = {"event": {"name": [event]}, "resource": {"id_prefix": [resource]}}
    return api.post("/events/filter", json={"filter": query}).json()["events"]


def test_serve_fires_its_schedule_runs_late_slots_and_backfills_and_keeps_watch(tmp_path):
    zone = ZoneInfo("America/Los_Angeles")
    today = dt.datetime.now(zone).date()
    simulate_fleet(tmp_path, homes=8, days=50, seed=3, end=today + dt.timedelta(days=2))
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong module')")
    Fleet(tmp_path).edit("0 14 * * *", "* * * * *")
    long_ago = today - dt.timedelta(days=7)
    (tmp_path / "events.csv").write_text(
        f"premise_id,start,end,offset_f\nhome-000001,{long_ago} 06:00,{long_ago} 08:00,-3"
    )
    Fleet(tmp_path).edit("# events =", "events =")
    store, (port,), log = Store(str(tmp_path / "store")), free_ports(1), tmp_path / "log"
    env = {
        "PREFECT_HOME": tmp_path / "prefect",
        "PREFECT_RUNNER_POLL_FREQUENCY": 2,
        "PREFECT_FLOWS_HEARTBEAT_FREQUENCY": 30,
        "SETBACK_DASK__WORKERS": 1,
        "SETBACK_SCHEDULE__MISSED_AFTER_HOURS": 10 / 3000,
    }
    with (
        running("setback", "serve", "--port", port, cwd=tmp_path, env=env, log=log) as serve,
        prefect_api(f"http://127.0.0.1:{port}") as api,
    ):
        wait_for(lambda: f"http://127.0.0.1:{port}" in log.read_text())
        # All that the server knows of a run that was killed together with an earlier `serve`.
        flow = api.get("/flows/name/day-ahead").json()
        lost = api.post("/flow_runs/", json={"flow_id": flow["id"], "state": {"type": "RUNNING"}}).json()
        past = str(today - dt.timedelta(days=1))
        backfill = start_run(api, "backfill", start=past, end=past)
        # 23:30 on the local clock is already the next day in UTC.
        slot = dt.datetime.combine(today - dt.timedelta(days=4), dt.time(23, 30), zone)
        late = start_run(
            api, "day-ahead", {"type": "SCHEDULED", "state_details": {"scheduled_time": slot.isoformat()}}
        )

        fired = {"flow_runs": {"tags": {"all_": ["auto-scheduled"]}, "start_time": {"is_null_": False}}}
        scheduled = wait_for(lambda: api.post("/flow_runs/filter", json=fired).json(), seconds=400, every=1)[
            0
        ]
        api.post(f"/deployments/{scheduled['deployment_id']}/pause_deployment").raise_for_status()
        # The schedule made this one before an outage, and the run above has taken its place.
        before_outage = {"scheduled_time": (slot - dt.timedelta(days=1)).isoformat()}
        stale = start_run(
            api, "day-ahead", {"type": "SCHEDULED", "state_details": before_outage}, ["auto-scheduled"]
        )
        due = dt.datetime.fromisoformat(scheduled["expected_start_time"]).astimezone(zone).date()
        for run, date in ((scheduled, due + dt.timedelta(days=1)), (late, today - dt.timedelta(days=3))):
            assert finished(api, run)["name"] == f"plan-{date}"
            assert find_run(store, date)
        finished(api, backfill)
        assert "later run plans" in finished(api, stale, "CANCELLED")["state"]["message"]
        assert not find_run(store, today - dt.timedelta(days=4))
        assert find_run(store, dt.date.fromisoformat(past))

        finished(api, start_run(api, "call", date=past))
        assert [str(entry.date) for entry in read_ledger(store)] == [past]
        assert latest_settled(store, long_ago).source == "file"  # by a daily run, of its own accord
        assert api.get("/deployments/name/settle/setback").json()["entrypoint"] == "flows.events.settle"

        alone = setback("run", "--date", today, cwd=tmp_path, env=env)
        assert alone.code == 0, alone.stderr
        named = api.post(
            "/flow_runs/filter", json={"flow_runs": {"name": {"any_": [f"plan-{today}"]}}}
        ).json()
        assert [run["state_type"] for run in named] == ["COMPLETED"]

        assert "No heartbeat" in finished(api, lost, "CRASHED")["state"]["message"]

        def alerts(name):
            return happened(
                api, "prefect.automation.triggered", f"prefect.automation.{automations(api)[name]['id']}"
            )

        wait_for(lambda: alerts("setback: run crashed"))
        # Its clock started when a day was published, and not at the edge of a fixed window.
        wait_for(lambda: "setback.day.published" in str(alerts("setback: day missed")), seconds=60)

        serve.ctrl_c()
        wait_for(lambda: serve.process.poll() is not None and not serve.family(), seconds=60)


@pytest.fixture
def deployed(tmp_path):
    """The server of deploy/compose.yaml, on loopback: a client for its API, and its clients' variables."""
    service = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]["prefect"]
    (port,) = free_ports(1)
    command = [{"4200": port, "0.0.0.0": "127.0.0.1"}.get(word, word) for word in service["command"]]
    with postgres() as database:
        env = service["environment"] | {
            "PREFECT_HOME": tmp_path / "prefect",
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": database
            or f"sqlite+aiosqlite:///{tmp_path}/prefect.db",
            "PREFECT_SERVER_API_AUTH_STRING": "user:password",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "https://proxy.example",
        }
        with (
            running(*command, cwd=tmp_path, env=env, log=tmp_path / "server.log") as server,
            prefect_api(f"http://127.0.0.1:{port}", auth=("user", "password")) as api,
        ):
            wait_for(lambda: listening(port) or server.process.poll() is not None)
            yield (
                api,
                {
                    "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
                    "PREFECT_API_AUTH_STRING": "user:password",
                },
            )


def test_the_deployed_shape_plans_what_an_embedded_run_does_and_sends_its_alerts(
    deployed, s3_port, fleet, published, tmp_path
):
    api, attached = deployed
    answers = [
        api.get("/hello", headers={"Host": "prefect:4200"} | origin).status_code
        for origin in ({}, {"Origin": "https://proxy.example"}, {"Origin": "https://elsewhere.example"})
    ]
    assert answers == [200, 200, 403]

    root = f"s3://bucket/{uuid.uuid4().hex}"
    for name in ("meter.parquet", "weather.parquet", "premises.csv"):
        s3_filesystem().put_file(fleet.folder / name, f"{root}/inputs/{name}")
        (fleet.folder / name).unlink()
        fleet.edit(f'"{name}"', f'"{root}/inputs/{name}"')
    (port,) = free_ports(1)
    address = f"tcp://127.0.0.1:{port}"
    schedule = {"SETBACK_TIMEZONE": "America/Los_Angeles", "SETBACK_SCHEDULE__CRON": "0 0 29 2 *"}
    for command in (
        "prefect work-pool create setback --type process --overwrite",
        f"prefect --no-prompt deploy --all --prefect-file {ROOT}/deploy/prefect.yaml",
        "python -m flows.server.automations",
    ):
        done = Started(*command.split(), cwd=tmp_path, env=attached | schedule).finish()
        assert done.code == 0, done.stdout + done.stderr
    daily = api.get("/deployments/name/day-ahead/setback").json()["schedules"][0]["schedule"]
    assert (daily["timezone"], daily["cron"]) == tuple(schedule.values())

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    settings = {
        "SETBACK_CONFIG": fleet.config,
        "SETBACK_STORE": f"{root}/store",
        "SETBACK_DASK__ADDRESS": address,
    }
    services = {
        "scheduler": (["dask", "scheduler", "--port", port, *local], {}),
        "dask": (["dask", "worker", address, "--nworkers", 2, "--nthreads", 1, *local], {}),
        "worker": (["prefect", "worker", "start", "--pool", "setback"], attached | settings),
    }
    run = start_run(api, "day-ahead", date=str(DAY))
    with ExitStack() as stack:
        hook, received = stack.enter_context(inbox())
        add_webhook(api, hook)
        stack.enter_context(
            temporary_settings({"api.url": attached["PREFECT_API_URL"], "api.auth_string": "user:password"})
        )
        install_automations(25)
        installed = automations(api)
        install_automations(25)
        assert automations(api) == installed

        for name, (command, env) in services.items():
            (tmp_path / name).mkdir()
            stack.enter_context(running(*command, cwd=tmp_path / name, env=env, log=tmp_path / f"{name}.log"))
        finished(api, run)
        path = find_run(Store(f"{root}/store"), DAY).path
        wait_for(
            lambda: {"subject": "setback: day published", "body": f"{DAY} {path}"} in received, seconds=60
        )
    assert "Receive client connection" in (tmp_path / "scheduler.log").read_text()
    assert_same_run(path, published[1].path)

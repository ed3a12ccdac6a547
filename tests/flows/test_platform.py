"""The two ways to leave setback running: `setback serve`, and the deployed shape of deploy/."""

import datetime as dt
import uuid
from contextlib import ExitStack
from zoneinfo import ZoneInfo

from tasks.store import Store
from tasks.store.runs import find_run
from tasks.store.s3 import s3_filesystem
from tasks.studies.simulation import simulate_fleet
from tests.fleets import DAY, Fleet, assert_same_run
from tests.processes import ROOT, Started, free_ports, prefect_api, running, setback, wait_for


def start_run(api, flow, state=None, **parameters):
    deployment = api.get(f"/deployments/name/{flow}/setback").raise_for_status().json()
    body = {"parameters": parameters} | ({"state": state} if state else {})
    return api.post(f"/deployments/{deployment['id']}/create_flow_run", json=body).json()


def finished(api, run):
    def final():
        now = api.get(f"/flow_runs/{run['id']}").json()
        return now if now["state_type"] in ("COMPLETED", "FAILED", "CRASHED") else None

    done = wait_for(final, seconds=400, every=1)
    assert done["state_type"] == "COMPLETED", done["state"]["message"]
    return done


def test_serve_fires_its_schedule_runs_late_slots_and_backfills(tmp_path):
    zone = ZoneInfo("America/Los_Angeles")
    today = dt.datetime.now(zone).date()
    simulate_fleet(tmp_path, homes=8, days=50, seed=3, end=today + dt.timedelta(days=2))
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong module')")
    Fleet(tmp_path).edit("0 14 * * *", "* * * * *")
    store, (port,), log = Store(str(tmp_path / "store")), free_ports(1), tmp_path / "log"
    env = {
        "PREFECT_HOME": tmp_path / "prefect",
        "PREFECT_RUNNER_POLL_FREQUENCY": 2,
        "SETBACK_DASK__WORKERS": 1,
    }
    with (
        running("setback", "serve", "--port", port, cwd=tmp_path, env=env, log=log) as serve,
        prefect_api(f"http://127.0.0.1:{port}") as api,
    ):
        wait_for(lambda: f"http://127.0.0.1:{port}" in log.read_text())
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
        due = dt.datetime.fromisoformat(scheduled["expected_start_time"]).astimezone(zone).date()
        for run, date in ((scheduled, due + dt.timedelta(days=1)), (late, today - dt.timedelta(days=3))):
            assert finished(api, run)["name"] == f"plan-{date}"
            assert find_run(store, date)
        finished(api, backfill)
        assert find_run(store, dt.date.fromisoformat(past))

        alone = setback("run", "--date", today, cwd=tmp_path, env=env)
        assert alone.code == 0, alone.stderr
        named = api.post(
            "/flow_runs/filter", json={"flow_runs": {"name": {"any_": [f"plan-{today}"]}}}
        ).json()
        assert [run["state_type"] for run in named] == ["COMPLETED"]

        serve.ctrl_c()
        wait_for(lambda: serve.process.poll() is not None and not serve.family(), seconds=60)


def test_the_deployed_shape_plans_what_an_embedded_run_does(
    api, attached, s3_port, fleet, published, tmp_path
):
    root = f"s3://bucket/{uuid.uuid4().hex}"
    for name in ("meter.parquet", "weather.parquet", "premises.csv"):
        s3_filesystem().put_file(fleet.folder / name, f"{root}/inputs/{name}")
        (fleet.folder / name).unlink()
        fleet.edit(f'"{name}"', f'"{root}/inputs/{name}"')
    (port,) = free_ports(1)
    address = f"tcp://127.0.0.1:{port}"
    schedule = {"SETBACK_TIMEZONE": "America/Los_Angeles", "SETBACK_SCHEDULE__CRON": "0 0 29 2 *"}
    for command in (
        "work-pool create setback --type process --overwrite",
        f"--no-prompt deploy --all --prefect-file {ROOT}/deploy/prefect.yaml",
    ):
        done = Started("prefect", *command.split(), cwd=tmp_path, env=attached | schedule).finish()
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
        for name, (command, env) in services.items():
            (tmp_path / name).mkdir()
            stack.enter_context(running(*command, cwd=tmp_path / name, env=env, log=tmp_path / f"{name}.log"))
        finished(api, run)
    assert "Receive client connection" in (tmp_path / "scheduler.log").read_text()
    assert_same_run(find_run(Store(f"{root}/store"), DAY).path, published[1].path)

"""What an operator finds in Prefect: names, states, stages, artifacts and events."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from flows import InputError
from scheduling import choose_solver
from tests.fleets import CUTOFF, DAY, HOMES, assert_same_run
from tests.processes import wait_for


def last_run(api):
    return api.post("/flow_runs/filter", json={"sort": "START_TIME_DESC", "limit": 1}).json()[0]


def of_run(api, what, run):
    return api.post(f"/{what}/filter", json={"flow_runs": {"id": {"any_": [run["id"]]}}}).json()


def events(api, run):
    query = {"event": {"prefix": ["setback."]}, "related": {"id": [f"prefect.flow-run.{run['id']}"]}}
    return {
        event["event"]: event for event in api.post("/events/filter", json={"filter": query}).json()["events"]
    }


def test_a_run_shows_its_stages_artifacts_and_alerts(api, plan, fleet, browser):
    meter = fleet.read("meter")
    fleet.write("meter", meter[meter["timestamp"] < CUTOFF - pd.Timedelta(days=3)])
    fleet.edit("kwh = [", "kwh = 50\n# [")
    with (fleet.folder / "premises.csv").open("a") as premises:
        premises.write("00417,valley\n<b>*x*|y</b>,valley\n")
    summary = plan(fleet)
    run = last_run(api)
    assert (run["name"], run["state_type"]) == (f"plan-{DAY}", "COMPLETED")
    assert summary.stale_meter_data

    wait_for(lambda: len(events(api, run)) == 3 and len(of_run(api, "task_runs", run)) == 9)
    assert set(events(api, run)) == {
        "setback.day.published",
        "setback.goal.out-of-reach",
        "setback.meter-data.stale",
    }
    stages = {stage["name"]: stage for stage in of_run(api, "task_runs", run)}
    assert {link["id"] for link in stages["solve-dispatch"]["task_inputs"]["posed"]} == {stages["pose"]["id"]}

    artifacts = of_run(api, "artifacts", run)
    assert [item["data"] for item in artifacts if item["type"] == "progress"] == [100, 100]
    ids = {item["key"]: item["id"] for item in artifacts}
    with browser() as page:
        # By its other name, which is another origin to a browser.
        ui = f"http://localhost:{api.base_url.port}/v2"
        page.goto(f"{ui}/runs/flow-run/{run['id']}")
        page.get_by_text(f"plan-{DAY}").first.wait_for()
        page.goto(f"{ui}/artifacts/artifact/{ids['goal']}")
        page.wait_for_function("document.querySelector('img[src^=\"data:image/png\"]')?.naturalWidth > 500")
        page.goto(f"{ui}/artifacts/artifact/{ids['summary']}")
        page.get_by_role("cell", name="dispatch", exact=True).wait_for()
        page.goto(f"{ui}/artifacts/artifact/{ids['excluded']}")
        for premise in ("00417", "<b>*x*|y</b>"):
            page.get_by_role("cell", name=premise, exact=True).wait_for()


def test_a_failed_run_reads_as_failed_with_its_cause(api, plan, fleet):
    date = DAY + dt.timedelta(days=5)
    with pytest.raises(InputError):
        plan(fleet, date)
    run = last_run(api)
    assert (run["name"], run["state_type"]) == (f"plan-{date}", "FAILED")
    assert f"No weather for {date}" in run["state"]["message"]
    assert "No weather" in wait_for(lambda: events(api, run))["setback.run.failed"]["payload"]["message"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
        {"Host": "elsewhere.example"},
    ],
)
def test_the_server_answers_no_foreign_origin(api, headers):
    asked = api.options("/flows/", headers=headers | {"Access-Control-Request-Method": "POST"})
    sent = api.post("/flows/", json={"name": "foreign"}, headers=headers)
    assert (asked.status_code, sent.status_code) == (403, 403)
    assert api.get("/flows/name/foreign").status_code == 404


def test_nor_does_its_stream_of_events(api):
    address = f"127.0.0.1:{api.base_url.port}"
    with connect(f"ws://{address}/api/events/out", origin=f"http://{address}", proxy=None):
        pass
    with (
        pytest.raises(InvalidStatus, match="403"),
        connect(f"ws://{address}/api/events/out", origin="https://elsewhere.example", proxy=None),
    ):
        pass


def test_homes_missing_from_an_export_are_kept_or_else_listed(plan, fleet):
    fleet.edit('premises = "premises.csv"', "")
    fleet.write("weather", fleet.read("weather").query("station_id == 'valley'"))
    yesterday = plan(fleet, DAY - dt.timedelta(days=1))
    fleet.write("meter", fleet.read("meter").query("premise_id <= 'home-000003'"))
    kept = plan(fleet, yesterday.date)
    assert_same_run(kept.path, yesterday.path)
    assert any("21 premise(s)" in warning and "keep_removed" in warning for warning in kept.warnings)

    fleet.edit("[inputs]", "[inputs]\nkeep_removed = false")
    for _ in range(2):
        today = plan(fleet)
        listed = pd.read_csv(f"{today.path}/excluded.csv")
        assert today.consumers + len(listed) == HOMES
        assert today.excluded_by_reason["planned before, but no longer in the meter history"] == 21
        assert any("21 premise(s) that were planned before" in warning for warning in today.warnings)


def test_the_summary_says_when_mosek_failed(plan, fleet, monkeypatch):
    if choose_solver("auto", 1) == "mosek":
        pytest.skip("MOSEK has a licence here, so it would not fail")
    monkeypatch.setattr(pytest.importorskip("mosek").Env, "checkoutlicense", lambda *_: None)
    summary = plan(fleet)
    assert summary.plans["tailored"].solver == "clarabel"
    assert any("because mosek failed" in warning for warning in summary.warnings)


def test_a_bad_feed_raises_an_alert_and_is_listed_for_the_metering_team(api, plan, fleet):
    meter = fleet.read("meter")
    last_day = meter["timestamp"] >= CUTOFF - pd.Timedelta(days=1)
    meter.loc[last_day, "kwh"] *= 1000
    meter.loc[meter.index[meter["timestamp"] == CUTOFF - pd.Timedelta(days=9)][0], "kwh"] = 65535
    fleet.write("meter", meter.replace({"home-000001": "=1+1"}))
    premises = fleet.folder / "premises.csv"
    premises.write_text(premises.read_text().replace("home-000001", "=1+1"))
    summary = plan(fleet)
    run = last_run(api)
    wait_for(lambda: "setback.data.doubtful" in events(api, run))
    assert "the whole feed" in events(api, run)["setback.data.doubtful"]["payload"]["message"]
    assert not summary.stale_meter_data
    table = pd.read_csv(f"{summary.path}/data_quality.csv").set_index("check")
    assert table.loc["feed unit slip", ["id", "end"]].tolist() == ["*", CUTOFF.isoformat()]
    assert table.loc["impossible value", ["id", "hours"]].tolist() == ["'=1+1", 1]
    assert '<td class="text">feed unit slip</td>' in Path(summary.path, "report.html").read_text()

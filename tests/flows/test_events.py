"""The loop's commands and flows, and what a kill or a race leaves of the ledger."""

import shutil
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from flows import call, settle
from tasks.errors import InputError
from tasks.events.calls import call_day, cancel_day
from tasks.store import Store
from tasks.store.ledger import read_ledger
from tasks.store.settlements import latest_settled
from tasks.store.verify import verify_store
from tests.fleets import DAY
from tests.flows.test_faults import relay  # noqa: F401
from tests.flows.test_monitoring import events, last_run, of_run
from tests.flows.test_pages import open_and_check
from tests.processes import ROOT, Started, setback, wait_for
from tests.tasks.events.steady import DATE, IDS, SteadyFleet, at


@pytest.fixture(params=["folder", "s3"])
def store(request, fleet, published):
    """A store with the day published."""
    if request.param == "folder":
        return Store(str(shutil.copytree(published[0].store, fleet.store)))
    request.getfixturevalue("s3_port")
    store = Store(f"s3://bucket/{uuid.uuid4().hex}")
    fleet.edit('store = "store"', f'store = "{store.url}"')
    store.upload(published[0].store / "runs", "runs")
    return store


def test_of_several_calls_at_once_one_is_recorded(fleet, store):
    def attempt(_):
        try:
            return call_day(settings, DAY)
        except InputError:
            return None

    settings = fleet.settings
    for round_ in range(5):
        with ThreadPoolExecutor(6) as pool:
            (winner,) = filter(None, pool.map(attempt, range(6)))
        assert read_ledger(store)[2 * round_ :] == [winner]
        cancel_day(settings, DAY)


@pytest.mark.parametrize("store", ["s3"], indirect=True)
def test_a_kill_during_call_or_settle_on_s3_leaves_the_ledger_whole(fleet, store, relay, attached, plan):  # noqa: F811
    def killed_at(key, *arguments):
        env = attached | {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{relay.server_address[1]}",
            "SETBACK_DASK__WORKERS": 1,
        }
        relay.on_write(key, lambda: started.process.kill())
        started = Started("setback", *arguments, "--date", DAY, cwd=fleet.folder, env=env)
        assert started.finish().code == -signal.SIGKILL
        wait_for(lambda: not started.family(), seconds=30)

    killed_at("/ledger/", "call")
    assert read_ledger(store) == []
    entry = call_day(fleet.settings, DAY)
    killed_at("/settled/", "settle")
    assert (read_ledger(store), latest_settled(store, DAY)) == ([entry], None)
    assert settle(DAY, config=fleet.config).events == [latest_settled(store, DAY)]


@pytest.mark.parametrize("store", ["folder"], indirect=True)
def test_a_kill_during_call_or_settle_on_a_disk_leaves_the_ledger_whole(fleet, store, plan):
    def killed_at(step, folder, code):
        """The process kills itself as it is about to put a file of that folder in place."""
        script = (
            f"import datetime, os, sys\nsys.addaudithook(lambda event, args: event == '{step}' and "
            f"'/{folder}/' in str(args[1]) and os.kill(os.getpid(), 9))\nfrom tasks.settings import "
            f"load_settings\nsettings, day = load_settings(), {DAY!r}\n{code}"
        )
        assert (
            Started("python", "-c", script, cwd=fleet.folder, env={"PYTHONPATH": ROOT}).finish().code
            == -signal.SIGKILL
        )

    killed_at("os.link", "ledger", "from tasks.events.calls import call_day; call_day(settings, day)")
    assert read_ledger(store) == []
    entry = call_day(fleet.settings, DAY)
    settling = (
        "from tasks.events.settlement import settle_days; from tests.fleets import InProcess, no_progress\n"
    )
    killed_at("os.rename", "settled", settling + "settle_days(settings, [day], InProcess(), no_progress)")
    assert (read_ledger(store), latest_settled(store, DAY)) == ([entry], None)
    assert settle(DAY, config=fleet.config).events == [latest_settled(store, DAY)]


@pytest.mark.parametrize("store", ["folder"], indirect=True)
def test_a_call_that_nobody_heard_is_settled_outside_its_band_and_alerts(api, plan, fleet, store, browser):
    fleet.evening_goal(12)
    plan(fleet)
    assert call(DAY, fleet.config).action == "call"
    settlement = settle(DAY, config=fleet.config)
    run = last_run(api)
    assert (run["name"], settlement.events[0].outside_band) == (f"settle-{DAY}", True)
    assert wait_for(lambda: events(api, run))["setback.event.outside-band"]["payload"]["date"] == str(DAY)
    assert "settlement" in [artifact["key"] for artifact in of_run(api, "artifacts", run)]
    assert settlement.events[0].statement() in open_and_check(browser, f"{settlement.path}/report.html")

    season = setback("season", "--json", cwd=fleet.folder).json()
    assert "outside" in open_and_check(browser, f"{season['path']}/report.html")
    offer = setback(
        "offer", "--date", DAY, "--from", "20:00", "--to", "24:00", "--json", cwd=fleet.folder
    ).json()
    assert 0 < offer["firm_kw"] < offer["expected_kw"] == pytest.approx(min(offer["expected_kwh"][20:]))
    for wrong in (["call"], ["offer", "--from", "16:30", "--to", "18:00"], ["settle", "--from", DAY]):
        assert setback(*wrong, "--date", DAY, cwd=fleet.folder).code == 2


def test_a_day_that_cannot_be_settled_alerts_though_others_can(api, plan, tmp_path):
    fleet, too_early = SteadyFleet.made(tmp_path / "project"), at(-23 * 24).date()
    fleet.tell(IDS, -23 * 24, -23 * 24 + 2)
    fleet.tell(IDS, 16, 19)
    assert [event.date for event in settle(too_early, DATE, fleet.config).events] == [DATE]
    run = last_run(api)
    alert = wait_for(lambda: events(api, run))["setback.run.failed"]["payload"]
    assert (alert["date"], "12 days of readings" in alert["message"]) == (str(too_early), True)


def test_a_project_that_is_uploaded_to_s3_keeps_its_history_and_its_corrections(s3_port, tmp_path):
    fleet, bucket = SteadyFleet.made(tmp_path / "project"), Store(f"s3://bucket/{uuid.uuid4().hex}")
    usual = fleet.kwh.copy()
    fleet.tell(IDS, 16, 19)
    fleet.send_readings("archive", usual.loc[: at(-100)])
    fleet.send_readings("readings", usual.loc[at(-99) :])
    fleet.send_readings("corrections", fleet.kwh.loc[at(16) : at(26)])
    before = fleet.daily_run().total
    (fleet.folder / "meter/archive.parquet").unlink()
    bucket.upload(fleet.folder, "project")
    for name in ("store", "meter", "weather"):
        fleet.edit(f'"{name}"', f'"{bucket.locate(f"project/{name}")}"')
    assert (fleet.due(), fleet.settle().events[0].total) == ([], before)
    assert before.delivered_kwh == pytest.approx(36, abs=1)
    assert verify_store(fleet.settings.store).ok

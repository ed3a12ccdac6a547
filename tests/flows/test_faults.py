"""Runs that go wrong. The store is on S3 behind a relay, which strikes when it sees a chosen request."""

import datetime as dt
import re
import select
import shutil
import signal
import socket
import socketserver
import subprocess
import threading
import time
import uuid
from contextlib import suppress
from contextvars import ContextVar

import pytest

from flows import BackfillError, backfill
from tasks.monitor import ProgressBar
from tasks.store import Store
from tasks.store.prune import prune_store
from tests.fleets import DAY, assert_same_run
from tests.processes import Started, free_ports, running, setback, wait_for

UNAVAILABLE = b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Connection)
        self.port, self.traps, self.down_until, self.refused = port, {}, 0, 0

    def on_write(self, part_of_key, action):
        """Call `action` in place of the first write to such a key."""
        self.traps[part_of_key.encode()] = action


class Connection(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.port)) as s3:
            while True:
                for ready in select.select([self.request, s3], [], [])[0]:
                    data = ready.recv(1 << 16)
                    if not data or (ready is self.request and self.strikes(data.partition(b"\r\n")[0])):
                        return
                    (self.request if ready is s3 else s3).sendall(data)

    def strikes(self, line):
        relay = self.server
        for part in list(relay.traps):
            if line.startswith(b"PUT ") and part in line and (action := relay.traps.pop(part, None)):
                action()
                return True
        if time.monotonic() > relay.down_until:
            return False
        relay.refused += 1
        if relay.refused % 2:  # an error for some requests, a dropped connection for the rest
            self.request.sendall(UNAVAILABLE)
        return True


@pytest.fixture
def relay(s3_port):
    with Relay(s3_port) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        yield relay
        relay.shutdown()
    assert not relay.traps, "the fault never struck"


@pytest.fixture
def store(fleet, relay, published):
    """The fleet's store on S3. It has a run for the day, but a new one must read and fit afresh."""
    url = f"s3://bucket/{uuid.uuid4().hex}"
    fleet.edit('store = "store"', f'store = "{url}"')
    Store(url).upload(published[0].store / "runs", "runs")
    return Store(url)


@pytest.fixture
def start(fleet, relay, attached):
    started = []

    def start(env=attached, workers=1):
        env = env | {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{relay.server_address[1]}",
            "SETBACK_DASK__WORKERS": workers,
        }
        started.append(Started("setback", "run", "--date", DAY, "--json", cwd=fleet.folder, env=env))
        return started[-1]

    yield start
    try:
        wait_for(lambda: not any(run.family() for run in started), seconds=30)
    finally:
        for run in started:
            run.kill_all()


@pytest.fixture
def assert_whole(fleet, plan, published):
    def assert_whole(run_id):
        """`show` gives this complete run, and planning again works."""
        shown = setback("show", "--date", DAY, "--json", cwd=fleet.folder).json()
        assert shown["run_id"] in run_id
        assert_same_run(shown["path"], published[1].path)
        assert_same_run(plan(fleet).path, published[1].path)

    return assert_whole


def test_a_dask_worker_killed_during_fitting(store, relay, start, assert_whole):
    def kill_workers():
        workers = [
            process for process in run.family() if re.search("spawn_main|forkserver", str(process.cmdline()))
        ]
        killed.extend(worker.kill() for worker in workers)

    killed = []
    relay.on_write("/models/", kill_workers)
    run = start(workers=2)
    assert_whole([run.finish().json()["run_id"]])
    assert killed


@pytest.mark.timeout(120)
@pytest.mark.parametrize(
    ("victim", "blow", "cause"),
    [
        ("worker", signal.SIGKILL, "has had no worker for 2 s"),
        ("scheduler", signal.SIGKILL, "lost its scheduler"),
        ("scheduler", signal.SIGSTOP, "lost its scheduler"),
    ],
    ids=["no worker", "no scheduler", "a silent scheduler"],
)
def test_a_lost_cluster_fails_the_run_with_its_cause_and_event(api, fleet, monkeypatch, victim, blow, cause):
    (port,) = free_ports(1)
    address = f"tcp://127.0.0.1:{port}"
    fleet.edit("# workers = 2", f'address = "{address}"\ntimeout_seconds = 2')
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    log = fleet.folder / "scheduler.log"
    with (
        running("dask", "scheduler", "--port", port, *local, log=log) as scheduler,
        running("dask", "worker", address, "--no-nanny", *local, log=fleet.folder / "worker.log") as worker,
    ):
        wait_for(lambda: "Register worker" in log.read_text())
        struck = {"scheduler": scheduler, "worker": worker}[victim].process
        monkeypatch.setattr(ProgressBar, "__call__", lambda *_: struck.send_signal(blow))
        # Outside the cluster that the other tests share.
        monkeypatch.setattr("tasks.cluster._current", ContextVar("cluster", default=None))
        with pytest.raises(BackfillError) as raised:
            backfill(DAY - dt.timedelta(days=1), DAY, fleet.config)
    assert [cause in failure for failure in raised.value.summary.failed.values()] == [True, True]
    query = {"filter": {"event": {"name": ["setback.run.failed"]}}}
    wait_for(lambda: f"{address} {cause}" in api.post("/events/filter", json=query).text)


@pytest.mark.parametrize("key", ["manifest.json", "latest.json"])
def test_the_flow_killed_during_publishing(store, relay, start, assert_whole, published, key):
    relay.on_write(key, lambda: run.process.kill())
    run = start()
    assert run.finish().code == -signal.SIGKILL
    assert_whole([published[1].run_id])


def test_the_flow_killed_during_compaction(fleet, store, relay, start, assert_whole, published, plan):
    meter = fleet.read("meter")
    for week, rows in meter.groupby(meter["timestamp"].dt.isocalendar()["week"]):
        fleet.write(f"weekly/{week}", rows)
    fleet.edit('"meter.parquet"', '"weekly"')
    relay.on_write("-725.json", lambda: run.process.kill())  # the entry of the last of three packs
    run = start()
    assert run.finish().code == -signal.SIGKILL
    assert len(store.children("history/packs")) == 2
    assert_whole([published[1].run_id])
    prune_store(store, older_than_hours=0, dry_run=False)
    assert_same_run(plan(fleet).path, published[1].path)


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_run_with_its_own_server_is_stopped_while_fitting(
    store, relay, start, assert_whole, published, tmp_path_factory, how
):
    relay.on_write("/models/", lambda: run.ctrl_c() if how == "ctrl-c" else run.process.kill())
    run = start(env={"PREFECT_HOME": tmp_path_factory.getbasetemp() / "own-server"})
    assert run.finish().code == (130 if how == "ctrl-c" else -signal.SIGKILL)
    assert "Traceback" not in run.stderr
    assert_whole([published[1].run_id])


def test_s3_failing_for_a_while(store, relay, start, assert_whole):
    def fail():
        relay.down_until = time.monotonic() + 3

    for key in ("/history/", "/models/", "manifest.json"):
        relay.on_write(key, fail)
    assert_whole([start().finish().json()["run_id"]])
    assert relay.refused > 10


def test_two_runs_of_one_day_at_once(store, start, assert_whole, published, tmp_path):
    runs = [start(env={"PREFECT_HOME": tmp_path / "prefect"}) for _ in range(2)]
    summaries = [run.finish().json() for run in runs]
    for summary in summaries:
        assert_same_run(summary["path"], published[1].path)
    assert_whole([summary["run_id"] for summary in summaries])


def test_a_full_disk(fleet, plan, attached, assert_whole):
    fleet.store.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", fleet.store], check=False
    ).returncode:
        pytest.skip("a small disk cannot be mounted without privileges")
    try:
        previous = plan(fleet)
        filler = fleet.store / "filler"
        filler.write_bytes(bytes(shutil.disk_usage(fleet.store).free - 60_000))
        failed = setback("run", "--date", DAY, cwd=fleet.folder, env=attached)
        assert failed.code == 1
        assert "No space left" in failed.stderr.splitlines()[-1]
        assert "Traceback" not in failed.stderr
        wait_for(lambda: not failed.family(), seconds=30)
        filler.unlink()
        assert_whole([previous.run_id])
    finally:
        subprocess.run(["umount", "--lazy", fleet.store], check=True)


@pytest.mark.parametrize(
    ("variable", "value", "remedy"),
    [("AWS_SECRET_ACCESS_KEY", "not-the-key", "keys"), ("SETBACK_STORE", "s3://no-such-bucket/x", "bucket")],
)
def test_wrong_keys_or_bucket_are_the_users_to_fix(fleet, store, variable, value, remedy):
    failed = setback("show", cwd=fleet.folder, env={variable: value})
    assert failed.code == 2
    assert remedy in failed.stderr
    assert "not-the-key" not in failed.stderr

"""Real processes for the tests, all on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil

BIN = Path(sys.executable).parent
ROOT = Path(__file__).resolve().parents[1]


def free_ports(count):
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


def wait_for(condition, seconds=180, every=0.2):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {condition}"
        time.sleep(every)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class _Patient(httpx.HTTPTransport):
    """Asks again while the server's SQLite is busy, as Prefect's own client does."""

    def handle_request(self, request):
        for _ in range(30):
            response = super().handle_request(request)
            if response.status_code != 503:
                break
            response.close()
            time.sleep(1)
        return response


def prefect_api(ui, auth=None):
    return httpx.Client(base_url=f"{ui}/api", auth=auth, timeout=60, transport=_Patient())


class Started:
    """A program in a process group of its own. A variable marks its descendants, orphans included."""

    def __init__(self, *command, cwd=None, env=None, log=None, user=None):
        self.mark = uuid.uuid4().hex
        output = log.open("w") if log else subprocess.PIPE
        self.process = subprocess.Popen(
            [str(BIN / command[0]), *map(str, command[1:])],
            cwd=cwd,
            user=user,
            env=os.environ
            | {"TEST_MARK": self.mark}
            | {key: str(value) for key, value in (env or {}).items()},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            text=True,
            start_new_session=True,
            # A shell's background job ignores Ctrl-C, and its children would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        if log:
            output.close()

    def finish(self):
        self.stdout, self.stderr = self.process.communicate(timeout=400)
        self.code = self.process.returncode
        return self

    def json(self):
        assert self.code == 0, self.stderr
        return json.loads(self.stdout)

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if (
                    process.environ().get("TEST_MARK") == self.mark
                    and process.status() != psutil.STATUS_ZOMBIE
                ):
                    found.append(process)
        return found

    def ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def kill_all(self):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()


def setback(*arguments, **options):
    return Started("setback", *arguments, **options).finish()


@contextmanager
def running(*command, **options):
    started = Started(*command, **options)
    try:
        yield started
    finally:
        started.kill_all()


@contextmanager
def postgres():
    """The address of an empty PostgreSQL database, or None where Debian's server is not installed."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if programs is None:
        assert not os.environ.get("CI"), "CI must install PostgreSQL"
        yield None
        return
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    (port,) = free_ports(1)
    with tempfile.TemporaryDirectory(prefix="setback-postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        create = [programs, "--username=prefect", "--auth=trust", "--encoding=UTF8", "--no-sync", folder]
        subprocess.run(create, user=user, cwd=folder, check=True, capture_output=True)
        flags = ["-D", folder, "-h", "127.0.0.1", "-p", port, "-k", folder, "-F"]
        with running(
            programs.with_name("postgres"), *flags, cwd=folder, user=user, log=Path(f"{folder}/log")
        ) as server:
            ready = [programs.with_name("pg_isready"), "--quiet", "--host=127.0.0.1", f"--port={port}"]
            wait_for(lambda: subprocess.run(ready, check=False).returncode == 0)
            try:
                yield f"postgresql+asyncpg://prefect@127.0.0.1:{port}/postgres"
            finally:
                server.process.send_signal(signal.SIGQUIT)  # killed, it would leave shared memory behind
                server.process.wait()


@contextmanager
def inbox():
    """The address of a webhook, and the list of the JSON documents that it has been sent."""
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", received
        server.shutdown()

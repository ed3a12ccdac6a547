import os
import shutil
import socket
from contextlib import contextmanager

import pytest

from flows import day_ahead
from flows.server.embedded import server_with_ui
from tasks.cluster import cluster
from tasks.settings.schema import Dask
from tasks.store.s3 import s3_filesystem
from tests.fleets import DAY
from tests.processes import free_ports, listening, prefect_api, running, wait_for


@pytest.fixture(scope="session")
def api():
    """A real Prefect server, which flows in this process use. Yields a client for its API."""
    with server_with_ui(free_ports(1)[0]) as ui, prefect_api(ui) as client:
        yield client


@pytest.fixture(scope="session")
def attached(api):
    """The variables with which a command uses that server."""
    return {"PREFECT_API_URL": str(api.base_url).rstrip("/")}


@pytest.fixture(scope="session")
def s3_socket():
    """Holds the port for S3. Its address must be in the environment before any Dask worker starts."""
    with socket.socket() as held, pytest.MonkeyPatch.context() as patch:
        held.bind(("127.0.0.1", 0))
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{held.getsockname()[1]}")
        yield held


@pytest.fixture(scope="session")
def plan(api, s3_socket):
    """The real flow, on one Dask cluster for all tests."""
    with cluster(Dask(workers=2)):
        yield lambda fleet, date=DAY: day_ahead(date, fleet.config)


@pytest.fixture(scope="session")
def published(plan, simulated, tmp_path_factory):
    """A fleet with its day planned, which no test changes, and the summary."""
    fleet = simulated.copy(tmp_path_factory.mktemp("published") / "fleet")
    return fleet, plan(fleet)


@pytest.fixture(scope="session")
def s3_port(s3_socket, tmp_path_factory):
    """SeaweedFS, with its keys given as in deploy/compose.yaml, and an empty bucket called `bucket`."""
    folder = tmp_path_factory.mktemp("seaweed")
    names = [f"-{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = [s3_socket.getsockname()[1], *free_ports(len(names) - 1)]
    s3_socket.close()
    flags = (
        "-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=64 "
        "-volume.max=100 -s3 -s3.port.iceberg=0 -s3.port.lance=0"
    )
    numbered = [f"{name}={port}" for name, port in zip(names, ports, strict=True)]
    with running("weed", "server", f"-dir={folder}", *flags.split(), *numbered, log=folder / "log"):
        wait_for(lambda: listening(ports[0]))
        s3_filesystem().mkdir("bucket")
        s3_filesystem().pipe_file("bucket/ready", b"ready")
        yield ports[0]


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    quiet = [f"--disable-{what}" for what in ("background-networking", "component-update", "sync", "quic")]

    @contextmanager
    def open_page(**options):
        with sync_playwright() as playwright:
            args = [
                *quiet,
                "--no-first-run",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
            ]
            yield playwright.chromium.launch(executable_path=chromium, args=args).new_page(**options)

    return open_page

"""The Prefect server that a command talks to: the configured one, or one of its own on loopback."""

import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import BinaryIO, TypeVar, cast
from urllib.parse import urlsplit
from urllib.request import getproxies

import httpx
from filelock import FileLock

from tasks.errors import InputError, RunError

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_START_SECONDS = 180
_STOP_SECONDS = 15


@dataclass(frozen=True)
class _Child:
    """A child server process. It loads Prefect, but opens no database until `_serving` tells it to start."""

    process: "subprocess.Popen[bytes]"
    url: str


@contextmanager
def server_for_run(meanwhile: Callable[[ExitStack], Result] | None = None) -> Iterator[Result | None]:
    """Use the configured Prefect server for the block, or else start a temporary one.

    A temporary server keeps its runs in PREFECT_HOME, where a later UI can show them. `meanwhile` is called
    while the server loads, and its result is yielded. Contexts that it enters on the given stack are closed
    while the server stops.
    """
    with ExitStack() as server, ExitStack() as stack:
        # A Prefect profile may also name a server, but finding out takes a slow import. So start a child now,
        # and discard it if it is not needed.
        child = None if os.environ.get("PREFECT_API_URL") else server.enter_context(_child(None))
        result = meanwhile(stack) if meanwhile else None
        from prefect.settings import get_current_settings

        if child is None or get_current_settings().api.url:
            server.close()
            _require_configured()
        else:
            stack.enter_context(_serving(child))
        yield result


@contextmanager
def server_with_ui(port: int | None) -> Iterator[str]:
    """Use the configured server, or else start a full one on loopback. Yield the address of its UI."""
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    configured = urlsplit(settings.api.url or "")
    local_port = configured.port if configured.hostname in ("127.0.0.1", "localhost") else None
    if settings.api.url and (local_port is None or _listening(local_port)):
        _require_configured()
        yield _without_password(settings.ui_url or settings.api.url)
        return
    port = port or local_port or settings.server.api.port
    if _listening(port):
        raise InputError(
            f"Port {port} is in use. Choose another with --port, or if a Prefect server is there, "
            f"attach to it with PREFECT_API_URL=http://127.0.0.1:{port}/api."
        )
    with _child(port) as child, _serving(child):
        yield f"http://127.0.0.1:{port}"


def _require_configured() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        try:
            client.hello()
        except (httpx.HTTPError, OSError) as error:
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
            where = f"The Prefect server at {_without_password(str(client.api_url))}"
            if status in (401, 403):
                raise InputError(
                    f"{where} refuses access. Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
                ) from None
            raise RunError(
                f"{where} does not answer. Start it, or unset PREFECT_API_URL to run without it."
            ) from None


@contextmanager
def _child(port: int | None) -> Iterator[_Child]:
    """Launch a full server's process on `port` or, if that is None, a temporary server's on a free port."""
    flags = [] if port else ["--temporary"]
    if port is None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    logger.debug("Starting a Prefect server")
    _bypass_proxy()
    process = subprocess.Popen(
        # -P keeps a tasks.py or flows.py in the working folder from standing in for our packages.
        [sys.executable, "-P", "-m", "flows.server_process", str(port), *flags],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        env=os.environ | {"PREFECT_API_URL": url, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"},
        start_new_session=True,  # it must outlive a Ctrl-C, to record that the run was interrupted
    )
    with process:
        try:
            yield _Child(process, url)
        finally:
            if cast(BinaryIO, process.stdin).closed:  # it has been asked to stop
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_SECONDS)
            process.kill()


@contextmanager
def _serving(child: _Child) -> Iterator[None]:
    from prefect.settings import get_current_settings, temporary_settings

    home, orders = get_current_settings().home, cast(BinaryIO, child.process.stdin)
    home.mkdir(parents=True, exist_ok=True)
    log = home / "setback-server.log"
    # Two servers that create or migrate one database at the same time would both fail.
    with FileLock(home / "setback-server.lock") as starting:
        try:
            with suppress(BrokenPipeError):
                orders.write(os.fsencode(log) + b"\n")
            import_module("flows.planning")  # takes as long as the server's start, so overlap the two
            _wait_until_healthy(child.process, child.url, str(log))
            starting.release()
            with temporary_settings({"api.url": child.url}):
                try:
                    yield
                finally:
                    _flush()
        finally:
            orders.close()  # closing its standard input tells the server to stop


def _bypass_proxy() -> None:
    """Exempt 127.0.0.1 from any HTTP proxy, which could not reach this machine's loopback."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if getproxies() and exempt != "*":
        os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), f"{exempt},127.0.0.1".lstrip(",")))


def _wait_until_healthy(server: "subprocess.Popen[bytes]", url: str, log: str) -> None:
    deadline = time.monotonic() + _START_SECONDS
    with httpx.Client(trust_env=False) as client:
        while server.poll() is None and time.monotonic() < deadline:
            try:
                client.get(f"{url}/health").raise_for_status()
            except httpx.HTTPError:
                time.sleep(0.05)
            else:
                return
    raise RunError(f"The Prefect server did not start. Its log is {log}.")


def _flush() -> None:
    """Send the logs and events that are still queued, while there is a server to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_STOP_SECONDS)
    EventsWorker.drain_all(timeout=_STOP_SECONDS)


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _without_password(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()

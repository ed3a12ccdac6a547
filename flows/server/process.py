"""A Prefect server that answers no foreign web origin.

As a command's child it is on loopback. It starts when a line on its standard input names its log, and stops
when that input closes. The input closes however the parent ends, so even a killed run leaves no server
behind. In a container it is a service instead.
"""

import gc
import os
import sys
import threading
from pathlib import Path

import uvicorn

from flows.server.origins import OwnOriginOnly


def main(port: int, *, temporary: bool, service_host: str | None) -> None:
    gc.disable()  # searching for garbage would make loading take half as long again
    # The UI then calls the API at whatever address it was itself opened.
    os.environ.setdefault("PREFECT_UI_API_URL", "/api")
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    if service_host is None:
        _await_log()
    api = get_current_settings().server.api
    app = OwnOriginOnly(
        create_app(ephemeral=temporary),
        trusted=[origin.strip().rstrip("/") for origin in api.cors_allowed_origins.split(",") if origin],
        any_host=bool(api.auth_string),
    )
    config = uvicorn.Config(
        app, host=service_host or "127.0.0.1", port=port, log_level="warning", timeout_graceful_shutdown=3
    )
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    if service_host is None:
        threading.Thread(target=stop_with_parent, daemon=True).start()
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    server.run()
    # The database is closed by now, and tearing down the interpreter would keep the user waiting.
    os._exit(0 if server.started else 1)


def _await_log() -> None:
    if not (line := sys.stdin.buffer.readline()):
        os._exit(0)
    with Path(os.fsdecode(line.removesuffix(b"\n"))).open("ab") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())

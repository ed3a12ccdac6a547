"""A Prefect server that refuses requests from other web origins.

As a command's child process, it listens on loopback. It starts when it reads the path of its log from
standard input, and stops when that input closes. The input closes however the parent ends, so even a killed
run leaves no server behind. In a container it runs as a standalone service instead.
"""

import gc
import os
import sys
import threading
from pathlib import Path

import uvicorn

from flows.server.origins import OwnOriginOnly


def main(port: int, *, temporary: bool, service_host: str | None) -> None:
    gc.disable()  # garbage collection would make loading take 50% longer
    # With a relative URL, the UI calls the API at whichever address the browser opened.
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

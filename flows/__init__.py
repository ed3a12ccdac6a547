"""setback's Prefect flows and its command line."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

# Prefect reads these when it is first imported. A variable that is already set wins.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "",
    "PREFECT_WORKER_WEBSERVER_HOST": "127.0.0.1",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}.items():
    os.environ.setdefault(_name, _value)

if TYPE_CHECKING:
    from flows.analysis import backtest, peaks, sweep
    from flows.events import call, replay, settle
    from flows.planning import backfill, day_ahead
    from tasks.backfill import BackfillError
    from tasks.errors import InputError, RunError

__all__ = [
    "BackfillError",
    "InputError",
    "RunError",
    "backfill",
    "backtest",
    "call",
    "day_ahead",
    "peaks",
    "replay",
    "settle",
    "sweep",
]

_MODULES = {
    "flows.planning": ("day_ahead", "backfill"),
    "flows.analysis": ("sweep", "backtest", "peaks"),
    "flows.events": ("call", "settle", "replay"),
    "tasks.backfill": ("BackfillError",),
    "tasks.errors": ("InputError", "RunError"),
}


def __getattr__(name: str) -> object:
    """Import a flow on first use, so that commands which need no Prefect do not wait for it."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

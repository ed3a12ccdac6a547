"""The order in which a command starts its Prefect server and its Dask workers.

Loading libraries takes each of them several seconds, so the server, the workers and the command's own process
all load theirs at the same time.
"""

import gc
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from flows.server.embedded import server_for_run

if TYPE_CHECKING:
    from tasks.cluster import Cluster


@contextmanager
def ready_for_flows(
    config: Path | None, *, workers: bool, goal: tuple[str | None, str | None] | None = None
) -> Iterator[str]:
    """Keep a server up for the block, and Dask workers if they are wanted. Yield the settings file's path."""

    def meanwhile(stack: ExitStack) -> "Cluster":
        from tasks.cluster import cluster, preload_workers
        from tasks.settings import load_planning_settings, load_settings

        # Report bad settings before the server is up.
        dask = (load_planning_settings(config, *goal) if goal else load_settings(config)).dask
        if workers and not dask.address:
            preload_workers("tasks.preload")
        return stack.enter_context(cluster(dask))

    # Prefect's own log, tracebacks included, still reaches the UI.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    gc.disable()
    with server_for_run(meanwhile) as running:
        # The flows are imported before the thread that starts the workers imports anything.
        import_module("flows.planning")
        from tasks.settings import settings_path

        gc.freeze()
        gc.enable()
        if running and workers:
            running.start()
        yield str(settings_path(config))

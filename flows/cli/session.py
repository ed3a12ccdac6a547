"""What surrounds a command that runs flows: a Prefect server, Dask workers and a progress display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flows.cli import output


@contextmanager
def running_flows(config: Path | None, *, workers: bool = True, quiet: bool = False) -> Iterator[str]:
    """Start what flows need, and yield the full path of the settings file."""
    with output.working(quiet=quiet):
        from flows.server.startup import ready_for_flows

        with ready_for_flows(config, workers=workers) as path:
            yield path

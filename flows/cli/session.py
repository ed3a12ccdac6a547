"""What surrounds a command that runs flows: a Prefect server, Dask workers and a progress display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flows.cli import output


@contextmanager
def running_flows(
    config: Path | None,
    *,
    workers: bool = True,
    quiet: bool = False,
    goal: tuple[str | None, str | None] | None = None,
) -> Iterator[str]:
    """Start what flows need, and yield the full path of the settings file.

    A command that plans gives its --kw and --window as `goal`, so that a bad or missing one is refused first.
    """
    with output.working(quiet=quiet):
        from flows.server.startup import ready_for_flows

        with ready_for_flows(config, workers=workers, goal=goal) as path:
            yield path

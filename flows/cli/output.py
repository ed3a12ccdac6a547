"""What a person sees: progress on stderr while a command works, and its result on stdout."""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table

if TYPE_CHECKING:
    from pydantic import BaseModel

    from tasks.publish.pages import Page
    from tasks.store.runs import Summary
    from tasks.store.settlements import Settlement
    from tasks.text import TextTable

# Ids and paths are shown as they are, never read as markup.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


class _LiveLog(logging.Handler):
    """Prints the project's log lines. Debug records become a status line, which only a terminal shows."""

    def __init__(self, progress: Progress, quiet: bool) -> None:
        super().__init__()
        self._quiet = quiet
        self._progress = progress
        self._status = progress.add_task("Starting", total=None)
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno <= (logging.INFO if self._quiet else logging.DEBUG):
            done, total = getattr(record, "progress", (0, None))
            if message != self._progress.tasks[0].description:
                self._progress.remove_task(self._status)
                self._status = self._progress.add_task(_printable(message), total=total)
            self._progress.update(self._status, completed=done)
        elif record.levelno == logging.INFO:
            say(message, "dim", err)
        elif not hasattr(record, "in_summary") and message not in self._warned:
            self._warned.add(message)  # a backfill reads the same settings for every day
            say(f"Warning: {message}", "yellow", err)


@contextmanager
def working(*, quiet: bool = False) -> Iterator[None]:
    """Show the project's log and progress while the block runs.

    With `quiet`, only warnings are printed, and other messages appear in the status line.
    """
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(24),
        TaskProgressColumn(),
    )
    progress = Progress(
        *columns, TimeElapsedColumn(), console=err, transient=True, disable=not err.is_terminal
    )
    handler = _LiveLog(progress, quiet)
    loggers = [logging.getLogger(name) for name in ("flows", "tasks", "scheduling")]
    for logger in loggers:
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)
    if err.is_terminal:
        progress.start()
    try:
        yield
    finally:
        if err.is_terminal:
            progress.stop()
        for logger in loggers:
            logger.removeHandler(handler)


def say(text: str, style: str | None = None, console: Console = out) -> None:
    # A line with a path is left for the terminal to wrap, so that it can be copied in one piece.
    console.print(_printable(text), style=style, soft_wrap="/" in text or not console.is_terminal)


def print_verbatim(text: str) -> None:
    """Print text that is meant to be pasted, so without wrapping its lines."""
    out.print(_printable(text), soft_wrap=True)


def show(result: "BaseModel | Mapping[str, object]", as_json: bool, as_text: Callable[[], None]) -> None:
    """Print a command's result: as one JSON object for `--json`, and otherwise by calling `as_text`."""
    if as_json:
        document = result if isinstance(result, Mapping) else result.model_dump(mode="json")
        print(json.dumps(document, indent=2, default=str), flush=True)
    else:
        as_text()


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")


def print_table(table: "TextTable") -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(table.header):
        shown.add_column(name, justify="right" if position else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(_printable, row))
    out.print(shown)


def print_facts(rows: list[tuple[str, str]]) -> None:
    shown = Table.grid(padding=(0, 2))
    shown.add_column(style="bold")
    shown.add_column(overflow="fold")
    for row in rows:
        shown.add_row(*map(_printable, row))
    out.print(shown)


def print_summary(summary: "Summary") -> None:
    from tasks.publish.tables import headline, outlook, plans_table

    say(f"\nPlan for {summary.date:%A} {summary.date}" + f": {summary.name}" * bool(summary.name), "bold")
    say(headline(summary))
    if (
        summary.has_goal
        or summary.cap_kw
        or summary.plans["dispatch"].enrolled
        or not summary.goal.within_reach
    ):
        print_table(plans_table(summary))
        say(summary.goal.statement, "green" if summary.goal.within_reach else "red")
    say(outlook(summary))
    print_warnings(summary.warnings)
    for note in summary.notes:
        say(f"Note: {note}")
    say(f"\nReport:   {summary.path}/report.html\nDispatch: {summary.path}/dispatch.csv")


def print_settlement(settlement: "Settlement", page: Callable[[], "Page"] | None = None) -> None:
    from tasks.events.settlement_page import settlement_page

    if settlement.path:
        print_page(page() if page else settlement_page(settlement), settlement.path)
    else:
        say(
            "Those days had no event. A plan becomes one with `setback call`; inputs.events brings in others."
        )


def print_page(page: "Page", path: str) -> None:
    from tasks.publish.pages import PAGE

    for caption, table in page.tables.items():
        say(f"\n{caption}", "bold")
        print_table(table)
    say(page.statement)
    print_warnings(page.warnings)
    say(f"\nReport: {path}/{PAGE}")


def _printable(text: str) -> str:
    """Escape the control characters in `text`, so that a file's contents cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)

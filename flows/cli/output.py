"""What a person sees: progress on stderr while a command works, and its result on stdout."""

import json
import logging
from collections.abc import Iterator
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
    from tasks.publish.pages import Page
    from tasks.store.runs import Summary
    from tasks.store.settlements import Settlement
    from tasks.text import TextTable

# Ids and paths are shown as they are, never read as markup.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


class _LiveLog(logging.Handler):
    """Prints the project's log lines. Debug records are a status, which only a terminal shows."""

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
    """Show the project's log and progress while the block runs; if `quiet`, all but warnings as a status."""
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


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, default=str), flush=True)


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
    print_table(plans_table(summary))
    say(summary.goal.statement, "green" if summary.goal.within_reach else "red")
    say(outlook(summary))
    for warning in summary.warnings:
        say(f"Warning: {warning}", "yellow")
    for note in summary.notes:
        say(f"Note: {note}")
    say(f"\nReport:   {summary.path}/report.html\nDispatch: {summary.path}/dispatch.csv")


def print_settlement(settlement: "Settlement") -> None:
    from tasks.events.settlement_page import settlement_page

    if settlement.path:
        print_page(settlement_page(settlement), settlement.path)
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
    for warning in page.warnings:
        say(f"Warning: {warning}", "yellow")
    say(f"\nReport: {path}/{PAGE}")


def _printable(text: str) -> str:
    """`text` without the control characters with which a file's contents could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)

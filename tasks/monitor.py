"""What a run tells Prefect: its name, logs, progress, artifacts and the events that automations alert on."""

import datetime as dt
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast
from uuid import UUID

from prefect import get_client
from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from tasks.cluster import log_progress
from tasks.events.settlement_page import settlement_page
from tasks.peaks.study_page import day_facts
from tasks.publish.manifest import PlannedDay
from tasks.publish.pages import Page, slug
from tasks.publish.report.day import goal_picture
from tasks.publish.report.look import chart_style, data_uri
from tasks.publish.tables import headline, outlook, plans_table
from tasks.store.peaks import PeakAdvice
from tasks.store.runs import Summary
from tasks.store.settlements import Settlement
from tasks.text import TextTable

logger = logging.getLogger(__name__)

_EXCLUDED_SHOWN = 200
_UPDATE_SECONDS = 2.0
_LIKELY = 0.3  # A day with this chance of a peak is announced even if it cannot be called.

_to_ui = APILogHandler(logging.INFO)
_to_ui.addFilter(lambda record: FlowRunContext.get() is not None)
for _package in map(logging.getLogger, ("tasks", "scheduling")):
    _package.addHandler(_to_ui)
    _package.setLevel(_package.level or logging.INFO)


def name_run(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(UUID(flow_run.id), name)


@contextmanager
def alerting() -> Iterator[None]:
    """Emit `setback.run.failed` if the block raises."""
    try:
        yield
    except Exception as error:
        _emit("setback.run.failed", f"{flow_run.flow_name} failed: {error}")
        raise


class ProgressBar:
    """A callback that reports progress to a Prefect artifact, and to the log for a terminal's bar."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._artifact: UUID | None = None
        self._updated = 0.0

    def __call__(self, done: int, total: int) -> None:
        log_progress(self._label)(done, total)
        if self._artifact is None:
            self._artifact = cast(UUID, create_progress_artifact(0.0, description=self._label))
        elif done == total or time.monotonic() > self._updated + _UPDATE_SECONDS:
            update_progress_artifact(self._artifact, 100 * done / total, description=self._label)
            self._updated = time.monotonic()


def announce_day(planned: PlannedDay, summary: Summary) -> None:
    """Show a published day in the UI, and emit its events."""
    lines = [
        f"# Plan for {summary.date}",
        _plain(headline(summary)),
        f"**{_plain(summary.goal.statement)}**",
        _plain(outlook(summary)),
        _markdown_table(plans_table(summary)),
        *(f"**Warning:** {_plain(warning)}" for warning in summary.warnings),
        *map(_plain, (*summary.notes, f"Published at {summary.path}")),
    ]
    create_markdown_artifact("\n\n".join(lines), key="summary", description=f"The plans for {summary.date}")
    create_image_artifact(goal_picture(summary), "goal", f"Goal and expected reduction on {summary.date}")
    excluded = planned.fleet.excluded.head(_EXCLUDED_SHOWN)
    listed = TextTable(
        ("Premise", "Reason"), [(str(premise), reason) for premise, reason in excluded.items()]
    )
    shown = f"; the first {len(excluded)} are shown" if summary.excluded > len(excluded) else ""
    show_table("excluded", listed, f"Premises excluded on {summary.date}: {summary.excluded:,}{shown}")
    for warning in summary.warnings:
        logger.warning(warning, extra={"in_summary": True})
    _emit("setback.day.published", summary.path, summary.date)
    if not summary.goal.within_reach:
        _emit("setback.goal.out-of-reach", summary.goal.statement, summary.date)
    if planned.checks.stale:
        _emit("setback.meter-data.stale", planned.checks.stale, summary.date)
    if planned.checks.bad_feed:
        _emit("setback.data.doubtful", planned.checks.bad_feed, summary.date)


def announce_advice(advice: PeakAdvice, *, alerts: bool) -> None:
    """Show a day's advice in the UI. With `alerts`, emit an event for a likely peak or a lost forecast."""
    (day,) = advice.days
    lines = [f"# Is {day.date} a peak?", f"**{_plain(day.statement())}**", _markdown_table(day_facts(day))]
    lines += [*(f"**Warning:** {_plain(text)}" for text in advice.warnings), *map(_plain, advice.notes)]
    create_markdown_artifact("\n\n".join(lines), key="peak", description=f"The advice for {day.date}")
    if alerts and (day.call or (day.chance or 0) >= _LIKELY):
        facts = day.model_dump(mode="json", include={"chance", "call", "start", "end"})
        _emit("setback.peak.likely", day.statement(), day.date, facts)
    if alerts and day.chance is None and advice.warnings:
        _emit("setback.data.doubtful", day.statement(), day.date)


def announce_settlement(settlement: Settlement) -> None:
    """Show a settlement in the UI. Emit an event for each day that is unmeasured or outside its band."""
    if settlement.path:
        announce_page(settlement_page(settlement), settlement.path, "settlement")
    unread = {
        event.date: event.statement() for event in settlement.events if event.total.delivered_kwh is None
    }
    for date, cause in (settlement.unsettled | unread).items():
        logger.warning("%s could not be settled. %s", date, cause)
        _emit("setback.run.failed", f"Settling failed: {cause}", date)
    for event in settlement.events:
        if event.outside_band:
            _emit("setback.event.outside-band", event.statement(), event.date)


def announce_page(page: Page, path: str, key: str) -> None:
    lines = [f"# {page.title}", _plain(page.statement), _plain(f"Stored at {path}")]
    lines += [f"**Warning:** {_plain(warning)}" for warning in page.warnings]
    for caption, table in page.tables.items():
        lines += [f"## {caption}", _markdown_table(table)]
    create_markdown_artifact("\n\n".join(lines), key=key, description=page.title)
    with chart_style():
        for caption, draw in page.pictures.items():
            create_image_artifact(data_uri(draw(), "png"), slug(caption), caption)


def show_table(key: str, table: TextTable, description: str) -> None:
    # As Markdown, because the UI's own table turns the id 00417 into a number.
    create_markdown_artifact(
        _markdown_table(table) if table.rows else "None.", key=key, description=description
    )


def _markdown_table(table: TextTable) -> str:
    header, *rows = (f"| {' | '.join(map(_plain, row))} |" for row in (table.header, *table.rows))
    return "\n".join([header, "|---" * len(table.header) + "|", *rows])


def _plain(text: str) -> str:
    """Escape `text` and collapse its whitespace, so that Markdown shows it literally."""
    return re.sub(r"([\\`*_\[\]<>|&~!#@]|:(?=//)|(?<=www)\.)", r"\\\1", " ".join(text.split()))


def _emit(
    event: str, message: str, date: dt.date | None = None, facts: dict[str, object] | None = None
) -> None:
    resource = {"prefect.resource.id": f"setback.day.{date}" if date else f"setback.run.{flow_run.id}"}
    payload = {"message": message, **({"date": str(date)} if date else {}), **(facts or {})}
    emit_event(event, resource, payload=payload)

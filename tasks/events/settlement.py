"""A settlement of several days: which are due, and how it is published."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from tasks.cluster import Cluster, Progress
from tasks.errors import InputError
from tasks.events.settle import Settled, UnknownPremiseError, settle_day
from tasks.events.settlement_page import settlement_page
from tasks.inputs.day import DayInputs, check_setup
from tasks.inputs.events import gather_events
from tasks.publish.pages import write_page
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.objects import SETTLEMENTS
from tasks.store.runs import new_run_id
from tasks.store.settlements import SettledEvent, Settlement, point_at, settled_fingerprint

# Late and corrected readings bring a new settlement for this long.
DUE_DAYS = 30


def due_dates(inputs: DayInputs) -> list[dt.date]:
    """Recent events that were over by the cut-off, and have no settlement of their present readings."""
    return [
        date
        for event in inputs.events
        if event.span.end <= inputs.day.cutoff
        and (inputs.day.date - (date := event.day.date)).days <= DUE_DAYS
        and settled_fingerprint(inputs.store, date) != inputs.event_fingerprint(event)
    ]


def settle_days(
    settings: Settings, dates: Sequence[dt.date], cluster: Cluster, progress: Progress
) -> Settlement:
    """Settle those of `dates` that had an event, and publish them together. If none had, write nothing."""
    store, notes = check_setup(settings), list[str]()
    events = gather_events(settings, store, min(dates), max(dates), notes)
    due = [event.day.date for event in events if event.day.date in dates]
    days: list[Settled] = []
    unsettled: dict[dt.date, InputError] = {}
    for done, date in enumerate(due):
        progress(done, len(due))
        try:
            days.append(settle_day(settings, date, cluster))
        except UnknownPremiseError:
            raise
        except InputError as error:
            unsettled[date] = error
    if not days:
        if unsettled:
            raise unsettled[due[0]]
        return Settlement(path=None, timezone=settings.timezone, events=[], notes=notes)
    progress(len(due), len(due))
    return _publish(store, settings, days, {date: str(error) for date, error in unsettled.items()}, notes)


def _publish(
    store: Store, settings: Settings, days: list[Settled], unsettled: dict[dt.date, str], notes: list[str]
) -> Settlement:
    name = f"{days[0].event.date}_{days[-1].event.date}/{new_run_id()}"
    settlement = Settlement(
        path=store.locate(f"{SETTLEMENTS}/{name}"),
        timezone=settings.timezone,
        events=[day.event for day in days],
        unsettled=unsettled,
        notes=list(dict.fromkeys([*notes, *(note for day in days for note in day.notes)])),
    )
    frames = {
        "hours": pd.concat(_hour_rows(day.event) for day in days),
        "cohorts": pd.concat(day.cohorts for day in days),
        "premises": pd.concat(day.premises for day in days),
    }
    write_page(settlement_page(settlement), settlement, frames, store, f"{SETTLEMENTS}/{name}")
    for day in days:
        point_at(store, day.event.date, name, day.fingerprint)
    return settlement


def _hour_rows(event: SettledEvent) -> pd.DataFrame:
    rows = pd.concat(pd.DataFrame(part.model_dump()) for part in (event.hours, event.after_midnight))
    rows = rows.astype({name: float for name in rows.columns if name.endswith("_kwh")})
    rows.insert(0, "date", event.date)
    rows.insert(1, "method", event.method)
    return rows

"""A settlement of several days, and how it is published."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from tasks.cluster import Cluster, Progress
from tasks.days import Day
from tasks.errors import InputError
from tasks.events.settle import Settled, UnmeasurableError, settle_event
from tasks.events.settlement_page import settlement_page
from tasks.inputs.day import check_setup
from tasks.inputs.events.event import Event, gather_events
from tasks.inputs.hindsight import Hindsight, weather_span
from tasks.inputs.record import first_fitted, read_record
from tasks.publish.pages import write_page
from tasks.screening.report import TABLE
from tasks.settings import Settings
from tasks.store import Store
from tasks.store.objects import SETTLEMENTS
from tasks.store.runs import new_run_id
from tasks.store.settlements import Pointer, SettledEvent, Settlement, write_pointer

# A range that ends this long after both today and its last event has a mistyped year.
_FAR_AHEAD = dt.timedelta(days=366)


def settle_days(
    settings: Settings, dates: Sequence[dt.date], cluster: Cluster, progress: Progress, *, strict: bool = True
) -> Settlement:
    """Settle those of `dates` that had an event, and publish them together. If none had, write nothing.

    Unless `strict`, a premise that only an events file names counts as saving nothing, and is no error.
    """
    notes: list[str] = []
    events, hindsight = past_events(settings, dates, cluster, notes)
    if hindsight is None:
        return Settlement(path=None, timezone=settings.timezone, events=[], notes=notes)
    store = hindsight.record.store
    days: list[Settled] = []
    unsettled: dict[dt.date, str] = {}
    for done, event in enumerate(events):
        progress(done, len(events))
        try:
            days.append(settle_event(hindsight, event, cluster, strict=strict))
        except UnmeasurableError as error:
            # This pointer replaces any earlier settlement. The day is tried again once its inputs change.
            unsettled[event.day.date] = str(error)
            write_pointer(
                store, event.day.date, Pointer(unsettled=str(error), made_from=hindsight.made_from(event))
            )
    if not days:
        raise InputError(unsettled[events[0].day.date])
    progress(len(events), len(events))
    return _publish(store, settings, days, unsettled, notes)


def past_events(
    settings: Settings, dates: Sequence[dt.date], cluster: Cluster, notes: list[str]
) -> tuple[list[Event], Hindsight | None]:
    """Return the events of `dates` and, if there are any, the inputs for measuring them."""
    store, wanted = check_setup(settings), set(dates)
    first, last = Day(min(dates), settings.timezone, settings.inputs.lag_hours), max(dates)
    known = gather_events(settings, store, first_fitted(first), last + dt.timedelta(days=1), notes)
    events = [event for event in known if event.day.date in wanted]
    if last > max(dt.date.today(), first.date, *(event.day.date for event in events)) + _FAR_AHEAD:
        raise InputError(f"The range ends on {last}, over a year after today and any event. Check its year.")
    if not events:
        return [], None
    return events, Hindsight(read_record(settings, store, known, weather_span(events), cluster), events)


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
        "hours": pd.concat(hour_rows(day.event) for day in days),
        "cohorts": pd.concat(day.cohorts for day in days),
        "premises": pd.concat(day.premises for day in days),
        TABLE: pd.concat(day.doubts for day in days),
    }
    write_page(settlement_page(settlement), settlement, frames, store, f"{SETTLEMENTS}/{name}")
    for day in days:
        pointer = Pointer(
            settlement_id=name,
            timezone=settings.timezone,
            run_id=day.event.run_id,
            made_from=day.event.made_from,
        )
        write_pointer(store, day.event.date, pointer)
    return settlement


def hour_rows(event: SettledEvent) -> pd.DataFrame:
    rows = pd.concat(pd.DataFrame(part.model_dump()) for part in (event.hours, event.after_midnight))
    rows = rows.astype({name: float for name in rows.columns if name.endswith("_kwh")})
    rows.insert(0, "date", event.date)
    rows.insert(1, "method", event.method)
    return rows

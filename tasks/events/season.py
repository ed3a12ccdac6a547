"""The season so far: what each event promised and delivered, and how many events each home has had."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from tasks.days import Day
from tasks.errors import InputError
from tasks.events.due import changed_inputs, out_of_date
from tasks.events.event_hours import called_hours, promise
from tasks.events.season_page import season_page
from tasks.inputs.events.event import Event, gather_events
from tasks.inputs.events.season_limits import events_by_home, season_of
from tasks.inputs.hindsight import weather_span
from tasks.inputs.record import read_record
from tasks.peaks.billing import billed_peaks
from tasks.publish.pages import write_page
from tasks.settings import Settings
from tasks.store import Store, open_store
from tasks.store.history.sources import doubtful_ranks
from tasks.store.objects import SEASONS
from tasks.store.peaks import PeakSeason
from tasks.store.runs import PREMISES, new_run_id, read_manifest, read_run_table
from tasks.store.settlements import Pointer, Season, SeasonEvent, Totals, pointed_settlement, read_pointers
from tasks.store.zone import require_zone, same_clock


def publish_season(settings: Settings, date: dt.date | None) -> Season:
    """Write the report of the season up to `date`, by default that of the latest event. Settle nothing."""
    store, contract = open_store(settings.store), settings.contract
    require_zone(store, settings.timezone)
    known = gather_events(settings, store, dt.date.min, dt.date.max, [], reading=False)
    as_of = date or (known[-1].day.date if known else dt.datetime.now(ZoneInfo(settings.timezone)).date())
    first, last = season_of(Day(as_of, settings.timezone, 0).date, contract.season_starts)
    events = [event for event in known if first <= event.day.date <= as_of]
    pointers = read_pointers(store, (event.day.date for event in events))
    changed, warnings = _changes(settings, store, known, events, pointers)
    rows = [_describe(store, event, pointers.get(event.day.date), changed) for event in events]
    homes = _homes(store, events, contract.max_events)
    key = f"{SEASONS}/{first}/{new_run_id()}"
    season = Season(
        path=store.locate(key),
        name=settings.name,
        first=first,
        last=last,
        as_of=as_of,
        events=rows,
        total=_sum([row.settled for row in rows if row.settled]),
        homes=len(homes),
        homes_by_events=np.bincount(homes["events"]).tolist(),
        max_events=contract.max_events,
        homes_at_limit=int((homes["events_left"] == 0).sum()),
        events_left=int(homes["events_left"].sum()) if contract.max_events else None,
        warnings=[*_gaps(rows), *warnings],
    )
    if settings.has_peaks:
        season = _with_peaks(season, settings, store, events, pointers, date or last)
    table = [
        row.model_dump(exclude={"settled"}) | (row.settled.model_dump() if row.settled else {})
        for row in rows
    ]
    by_event = pd.DataFrame(
        table, columns=["date", "asked", *Totals.model_fields, "outside_band", "measured"]
    )
    kinds = dict.fromkeys(Totals.model_fields, "float64") | {"measured": "Int64"}
    frames = {"events": by_event.astype(kinds), "premises": homes}
    store.mark()
    write_page(season_page(season), season, frames, store, key)
    return season


def _with_peaks(
    season: Season,
    settings: Settings,
    store: Store,
    events: list[Event],
    pointers: dict[dt.date, Pointer],
    last: dt.date,
) -> Season:
    """Return the season with its billed peaks up to `last`, or with a warning if the load cannot be used."""
    found = (pointed_settlement(store, row.date, pointers[row.date]) for row in season.events if row.settled)
    settled = {own.events[0].date: own.events[0] for own in found if own}
    try:
        billed, warnings = billed_peaks(settings, season.first, last, events, settled)
    except InputError as error:
        warning = f"The billed peaks are left out. {error}"
        return season.model_copy(update={"warnings": [*season.warnings, warning]})
    return PeakSeason(**dict(season) | {"warnings": [*season.warnings, *warnings], "peaks": billed})


def _changes(
    settings: Settings,
    store: Store,
    known: list[Event],
    events: list[Event],
    pointers: dict[dt.date, Pointer],
) -> tuple[dict[dt.date, list[str]], list[str]]:
    """Return the inputs that changed since each day was settled, and a warning if the check is incomplete."""
    if not pointers:
        return {}, []
    try:
        record = read_record(settings, store, known, weather_span(events), reading=False)
        changed = changed_inputs(record, events, pointers)
    except InputError as error:
        return {}, [f"It could not be checked whether the settlements are up to date. {error}"]
    doubtful = doubtful_ranks(record.history.stretches)
    if not (unread := record.staged.unread):
        return changed, doubtful
    return changed, [
        *doubtful,
        f"{len(unread):,} input file(s) are new or have changed since the last run, such as "
        f"{unread[-1].name}, and are not in these figures. The next daily run takes them in, and so does "
        "`setback settle`.",
    ]


def _describe(
    store: Store, event: Event, pointer: Pointer | None, changed: dict[dt.date, list[str]]
) -> SeasonEvent:
    date = event.day.date
    run = read_manifest(store, date, event.run_id) if event.run_id else None
    promised, settlement = promise(run), pointed_settlement(store, date, pointer)
    row = SeasonEvent(
        date=date,
        asked=len(event.affected),
        promised_kwh=None if promised is None else promised[0, called_hours(event, run)].sum(),
        settled=None,
        outside_band=False,
        unsettled=pointer.unsettled if pointer and date not in changed else None,
    )
    if settlement is None or not same_clock(settlement.timezone, event.day.timezone):
        return row
    (settled,) = settlement.events
    if settled.fingerprint != event.fingerprint:  # It was called anew, or corrected in its file.
        return row
    if settled.total.delivered_kwh is None:
        return row.model_copy(update={"unsettled": None if date in changed else settled.statement()})
    figures = {"settled": settled.total, "outside_band": settled.outside_band, "measured": settled.measured}
    return row.model_copy(update=figures | {"changed": changed.get(date, [])})


def _gaps(events: Sequence[SeasonEvent]) -> list[str]:
    """Return warnings about events that are unsettled, out of date, or measured on only some homes."""
    warnings = [
        f"{event.date} could not be settled. {event.unsettled}" for event in events if event.unsettled
    ]
    if waiting := [event.date for event in events if not event.settled]:
        warnings.append(
            f"{len(waiting)} event(s) are not settled, and are not in the totals. Once their readings are "
            f"in, run `setback settle --from {waiting[0]} --to {waiting[-1]}`."
        )
    if changed := {event.date: event.changed for event in events if event.changed}:
        warnings.append(out_of_date(changed))
    if partial := [event for event in events if event.measured not in (None, event.asked)]:
        least = min(partial, key=lambda event: (event.measured or 0) / event.asked)
        warnings.append(
            f"{len(partial)} event(s) rest on only part of their homes. {least.date} has the fewest, "
            f"{least.measured:,} of {least.asked:,}. Each day's settlement gives the cause."
        )
    return warnings


def _homes(store: Store, events: Sequence[Event], max_events: int | None) -> pd.DataFrame:
    """Return the events had and left for each home that was asked, or available in the latest called run."""
    counts = events_by_home(events)
    if called := [event for event in events if event.run_id]:
        premises = read_run_table(store, called[-1].day.date, called[-1].run_id or "", PREMISES)
        counts = counts.reindex(
            counts.index.union(pd.Index(premises["premise_id"][premises["available"]])), fill_value=0
        )
    table = counts.sort_index().rename_axis("premise_id").reset_index(name="events")
    return table.assign(events_left=(max_events - table["events"]).clip(lower=0) if max_events else np.nan)


def _sum(events: Sequence[Totals]) -> Totals:
    """Add up the totals of several events.

    Measurement errors are independent, so the delivered bands add in quadrature. The promises share the
    model's error, so their bands add linearly.
    """
    table = pd.DataFrame(
        [event.model_dump() for event in events], columns=list(Totals.model_fields), dtype=float
    )
    sums = table.sum(min_count=1)
    reach = float(np.sqrt(((table["high_kwh"] - table["delivered_kwh"]) ** 2).sum()))
    sums["low_kwh"], sums["high_kwh"] = sums["delivered_kwh"] - reach, sums["delivered_kwh"] + reach
    return Totals.model_validate({name: None if np.isnan(kwh) else kwh for name, kwh in sums.items()})
